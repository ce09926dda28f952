package request

import (
	"net/http"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/config"
)

// Suppose describes a request that an operator asks about. Nobody has sent it, so it teaches the router
// nothing about its guests. rules are the configured ones with the manager's changes.
func Suppose(reader *Reader, rules []*config.Rule, req *http.Request) *Request {
	return describeMadeUp(reader, rules, req, false)
}

// SetURI gives such a request its path and query, and removes any X-Replaced-Path.
func SetURI(req *http.Request, uri string) {
	withURI(req, uri)
}
