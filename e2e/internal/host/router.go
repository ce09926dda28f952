package host

import (
	"cmp"
	"context"
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
)

// router has the fields that Traefik's API shows for one.
type router struct {
	Name   string   `json:"name"`
	Errors []string `json:"error,omitempty"`

	config  *routerConfig
	matches matcher
	handler http.Handler
}

type matcher func(*http.Request) bool

// buildRouters returns the routers in the order in which they are tried.
func (h *host) buildRouters(ctx context.Context, config *dynamicConfig) []*router {
	var routers []*router
	for name, routerConfig := range config.HTTP.Routers {
		r := &router{Name: name + "@file", config: routerConfig}
		if err := h.buildRouter(withLogger(ctx, r), r, config); err != nil {
			r.Errors = []string{err.Error()}
		}
		routers = append(routers, r)
	}
	priority := func(r *router) int { return cmp.Or(r.config.Priority, len(r.config.Rule)) }
	slices.SortFunc(routers, func(a, b *router) int { return priority(b) - priority(a) })
	return routers
}

func (h *host) buildRouter(ctx context.Context, r *router, config *dynamicConfig) error {
	rule, err := parser.ParseExpr(r.config.Rule)
	if err != nil {
		return fmt.Errorf("rule: %w", err)
	}
	if r.matches, err = compileRule(rule); err != nil {
		return err
	}
	if r.handler, err = buildService(r.config.Service, config); err != nil {
		return err
	}
	for _, name := range slices.Backward(r.config.Middlewares) {
		middleware := config.HTTP.Middlewares[name]
		if middleware == nil {
			return fmt.Errorf("there is no middleware %q", name)
		}
		if r.handler, err = h.buildMiddleware(ctx, r.handler, middleware, name+"@file"); err != nil {
			return err
		}
	}
	return nil
}

func compileRule(rule ast.Expr) (matcher, error) {
	switch rule := rule.(type) {
	case *ast.ParenExpr:
		return compileRule(rule.X)
	case *ast.BinaryExpr:
		left, err := compileRule(rule.X)
		if err != nil {
			return nil, err
		}
		right, err := compileRule(rule.Y)
		if rule.Op == token.LOR {
			return func(r *http.Request) bool { return left(r) || right(r) }, err
		}
		return func(r *http.Request) bool { return left(r) && right(r) }, err
	case *ast.CallExpr:
		if match := compileCall(rule); match != nil {
			return match, nil
		}
	}
	return nil, fmt.Errorf("rule: at column %d: only Host, Path, PathPrefix, Method, && and || are known", rule.Pos())
}

func compileCall(call *ast.CallExpr) matcher {
	if len(call.Args) != 1 {
		return nil
	}
	literal, ok := call.Args[0].(*ast.BasicLit)
	if !ok {
		return nil
	}
	value, _ := strconv.Unquote(literal.Value)
	return map[string]matcher{
		"Host":       func(r *http.Request) bool { return strings.EqualFold((&url.URL{Host: r.Host}).Hostname(), value) },
		"Path":       func(r *http.Request) bool { return routingPath(r.URL) == value },
		"PathPrefix": func(r *http.Request) bool { return strings.HasPrefix(routingPath(r.URL), value) },
		"Method":     func(r *http.Request) bool { return r.Method == value },
	}[fmt.Sprint(call.Fun)]
}

func (r *router) takes(entryPoint string, request *http.Request) bool {
	listens := len(r.config.EntryPoints) == 0 || slices.Contains(r.config.EntryPoints, entryPoint)
	return listens && r.Errors == nil && (r.config.TLS != nil) == (request.TLS != nil) && r.matches(request)
}
