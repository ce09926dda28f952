// Package plugin is the lscache middleware for Traefik: an HTTP cache that follows the LiteSpeed
// Cache protocol and RFC 9111.
//
// This is only the front door. docs/engine.md describes what lies behind it, and package dialect
// what Traefik's interpreter forbids.
package plugin

import (
	"context"
	"fmt"
	"net/http"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/engine"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/request"
)

// New returns the middleware. Traefik calls it for each router at each reload, and it never blocks.
func New(ctx context.Context, next http.Handler, config *Config, name string) (http.Handler, error) {
	s, err := resolve(config)
	if err != nil {
		return nil, err
	}
	handler, err := engine.New(ctx, next, s, name)
	if err != nil {
		return nil, fmt.Errorf("lscache: %w", err)
	}
	return request.WithLanguages(s.Languages, handler), nil
}
