package host

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"strings"

	"github.com/klauspost/compress/gzhttp"
)

func (h *host) buildMiddleware(ctx context.Context, next http.Handler, config *middlewareConfig, name string) (http.Handler, error) {
	switch {
	case config.StripPrefix != nil:
		return before(next, func(_ http.Header, r *http.Request) { stripPrefix(r, config.StripPrefix.Prefixes) }), nil
	case config.ReplacePath != nil:
		return before(next, func(_ http.Header, r *http.Request) { replacePath(r, config.ReplacePath.Path) }), nil
	case config.Headers != nil:
		return before(next, config.Headers.apply), nil
	case config.Compress != nil:
		compress, err := gzhttp.NewWrapper(gzhttp.MinSize(cmp.Or(config.Compress.MinResponseBodyBytes, gzhttp.DefaultMinSize)))
		if err != nil {
			return nil, err
		}
		return compress(next), nil
	}
	for pluginName, settings := range config.Plugin {
		if loaded := h.plugins[pluginName]; loaded != nil {
			return loaded.wrap(ctx, next, settings, name)
		}
	}
	return nil, fmt.Errorf("middleware %s is of no known kind", name)
}

func before(next http.Handler, change func(response http.Header, r *http.Request)) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		change(w.Header(), r)
		next.ServeHTTP(w, r)
	})
}

func stripPrefix(r *http.Request, prefixes []string) {
	for _, prefix := range prefixes {
		if rest, found := strings.CutPrefix(r.URL.Path, prefix); found {
			r.Header.Add("X-Forwarded-Prefix", prefix)
			r.URL.Path = "/" + strings.TrimPrefix(rest, "/")
			r.URL.RawPath = strings.TrimPrefix(r.URL.RawPath, prefix)
			r.RequestURI = r.URL.RequestURI()
			return
		}
	}
}

func replacePath(r *http.Request, path string) {
	r.Header.Add("X-Replaced-Path", r.URL.EscapedPath())
	r.URL.Path, r.URL.RawPath = path, ""
	r.RequestURI = r.URL.RequestURI()
}

func (c *headersConfig) apply(response http.Header, r *http.Request) {
	for name, value := range c.CustomRequestHeaders {
		r.Header.Set(name, value)
	}
	for name, value := range c.CustomResponseHeaders {
		response.Set(name, value)
	}
}
