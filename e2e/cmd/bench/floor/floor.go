// Package floor is the least that a Traefik plugin can do to answer with a page, or to see a backend's
// response. No cache that runs in the interpreter can be faster.
package floor

import (
	"context"
	"net/http"
	"strconv"
)

// Config sets the size of the page. With none, requests go to the backend.
type Config struct {
	Size int
}

// CreateConfig is called by Traefik.
func CreateConfig() *Config { return &Config{} }

// New is called by Traefik.
func New(_ context.Context, next http.Handler, config *Config, _ string) (http.Handler, error) {
	if config.Size == 0 {
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { next.ServeHTTP(&relay{w}, r) }), nil
	}
	body := make([]byte, config.Size)
	length := []string{strconv.Itoa(len(body))}
	return http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header()["Content-Length"] = length
		_, _ = w.Write(body)
	}), nil
}

type relay struct {
	client http.ResponseWriter
}

func (r *relay) Header() http.Header            { return r.client.Header() }
func (r *relay) WriteHeader(status int)         { r.client.WriteHeader(status) }
func (r *relay) Write(data []byte) (int, error) { return r.client.Write(data) }
