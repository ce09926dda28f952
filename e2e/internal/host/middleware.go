package host

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"net/url"
	"regexp"
	"strings"

	"github.com/klauspost/compress/gzhttp"
)

func (h *host) buildMiddleware(ctx context.Context, next http.Handler, config *middlewareConfig, name string) (http.Handler, error) {
	switch {
	case config.StripPrefix != nil:
		return rewrite(next, func(r *http.Request) bool { return stripPrefix(r, config.StripPrefix.Prefixes) }), nil
	case config.AddPrefix != nil:
		return rewrite(next, func(r *http.Request) bool { return setPath(r, config.AddPrefix.Prefix+r.URL.EscapedPath()) }), nil
	case config.ReplacePath != nil:
		return rewrite(next, func(r *http.Request) bool { return replacePath(r, config.ReplacePath.Path) }), nil
	case config.ReplacePathRegex != nil:
		pattern, err := regexp.Compile(config.ReplacePathRegex.Regex)
		return rewrite(next, func(r *http.Request) bool {
			path := r.URL.EscapedPath()
			return !pattern.MatchString(path) || replacePath(r, pattern.ReplaceAllString(path, config.ReplacePathRegex.Replacement)) && isClean(r.URL)
		}), err
	case config.Headers != nil:
		return config.Headers.wrap(next), nil
	case config.ForwardAuth != nil:
		return config.ForwardAuth.wrap(next), nil
	case config.Compress != nil:
		compress, err := gzhttp.NewWrapper(gzhttp.MinSize(cmp.Or(config.Compress.MinResponseBodyBytes, gzhttp.DefaultMinSize)))
		if err != nil {
			return nil, err
		}
		return compress(next), nil
	}
	for pluginName, settings := range config.Plugin {
		if loaded := h.plugins[pluginName]; loaded != nil {
			return loaded(ctx, next, settings, name)
		}
	}
	return nil, fmt.Errorf("middleware %s is of no known kind", name)
}

// rewrite refuses a request for which change reports false.
func rewrite(next http.Handler, change func(*http.Request) bool) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if change(r) {
			next.ServeHTTP(w, r)
		} else {
			http.Error(w, http.StatusText(http.StatusBadRequest), http.StatusBadRequest)
		}
	})
}

func setPath(r *http.Request, escaped string) bool {
	path, err := url.PathUnescape(escaped)
	r.URL.Path, r.URL.RawPath = path, escaped
	r.RequestURI = r.URL.RequestURI()
	return err == nil
}

// isClean is false where a change of the path has brought out a dot segment.
func isClean(target *url.URL) bool { return target.Path == "" || target.JoinPath().Path == target.Path }

func stripPrefix(r *http.Request, prefixes []string) bool {
	for _, prefix := range prefixes {
		if !strings.HasPrefix(r.URL.Path, prefix) {
			continue
		}
		r.Header.Add("X-Forwarded-Prefix", prefix)
		rest := r.URL.EscapedPath()
		for range len(prefix) {
			if rest[0] == '%' {
				rest = rest[2:]
			}
			rest = rest[1:]
		}
		if rest != "" && rest[0] != '/' {
			rest = "/" + rest
		}
		return setPath(r, rest) && isClean(r.URL)
	}
	return true
}

// replacePath adds its header after any that the visitor sent.
func replacePath(r *http.Request, path string) bool {
	r.Header.Add("X-Replaced-Path", r.URL.EscapedPath())
	return setPath(r, path)
}

func (c *headersConfig) wrap(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		for name, value := range c.CustomRequestHeaders {
			r.Header.Set(name, value)
		}
		for name, value := range c.CustomResponseHeaders {
			w.Header().Set(name, value)
		}
		next.ServeHTTP(w, r)
	})
}
