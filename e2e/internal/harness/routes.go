package harness

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/stack"
)

// Route adds a router, in place of the default one. The embedded host knows the matchers Host, Path,
// PathPrefix and Method.
func Route(rule string, middlewares ...string) Option {
	return func(s *setup) { s.route(rule, "backend", middlewares) }
}

// Chain is a Route that takes every request.
func Chain(middlewares ...string) Option { return Route("PathPrefix(`/`)", middlewares...) }

// RouteTo is a Route to a backend from NewBackend, which follows the scenario's clock from then on.
func RouteTo(rule string, backend *Backend, middlewares ...string) Option {
	return func(s *setup) {
		service := fmt.Sprint("backend", len(s.backends))
		s.backends, s.services[service] = append(s.backends, backend), stack.Service(backend.URL)
		s.route(rule, service, middlewares)
	}
}

// Router adds a router as Traefik's file provider takes it, in place of the default one. The
// scenario's own backend is the service "backend". The embedded host knows no parentRefs.
func Router(name string, config Config) Option { return func(s *setup) { s.routers[name] = config } }

// Service defines a service for use in a Router, or replaces "backend".
func Service(name string, config Config) Option { return func(s *setup) { s.services[name] = config } }

// Pool is a service with several servers, which the embedded host does not know. A dead one is "http://" + FreeAddress().
func Pool(name string, urls ...string) Option { return Service(name, stack.Service(urls...)) }

func (s *setup) route(rule, service string, middlewares []string) {
	s.routers[fmt.Sprint("route", len(s.routers))] = stack.Router(rule, service, middlewares...)
}

func (s *Scenario) dynamic() stack.Dynamic {
	upstream := cmp.Or(s.setup.upstream, s.Backend.URL)
	if s.setup.h2c {
		upstream = strings.Replace(upstream, "http:", "h2c:", 1)
	}
	dynamic := stack.Dynamic{
		Routers:     stack.Map{},
		Middlewares: maps.Clone(s.setup.neighbours),
		Services:    stack.Map{"backend": stack.Service(upstream)},
	}
	maps.Copy(dynamic.Services, s.setup.services)
	for name, config := range s.setup.caches {
		dynamic.Middlewares[name] = stack.Plugin(s.settings(config))
	}
	for name, router := range s.setup.routers {
		dynamic.Routers[name] = router
		if s.setup.tls {
			dynamic.Routers[name+"-secure"] = secureTwin(router)
		}
	}
	return dynamic
}

// secureTwin returns the router for TLS. Only a router without parents may name an entry point.
func secureTwin(router Config) Config {
	twin := maps.Clone(router)
	parents, isChild := router["parentRefs"].([]string)
	if !isChild {
		twin["entryPoints"], twin["tls"] = []string{"websecure"}, stack.Map{}
		return twin
	}
	parents = slices.Clone(parents)
	for i := range parents {
		parents[i] += "-secure"
	}
	twin["parentRefs"] = parents
	return twin
}
