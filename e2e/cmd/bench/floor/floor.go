// Package floor is the least that a Traefik plugin can do to answer with a page. No cache that runs
// in the interpreter can be faster.
package floor

import (
	"context"
	"net/http"
	"strconv"
)

// Config sets the size of the page.
type Config struct {
	Size int
}

// CreateConfig is called by Traefik.
func CreateConfig() *Config { return &Config{} }

// New is called by Traefik.
func New(_ context.Context, _ http.Handler, config *Config, _ string) (http.Handler, error) {
	body := make([]byte, config.Size)
	length := []string{strconv.Itoa(len(body))}
	return http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header()["Content-Length"] = length
		_, _ = w.Write(body)
	}), nil
}
