// Package request describes what a visitor asks for: the URL, the rule, the key and the variant.
// A description is made once and never changes. Every key is made here, and so is every request that
// the backend gets.
package request

import (
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/config"
	"net/http"
)

// Reader describes the requests of one router.
type Reader struct {
	Middleware string
	Settings   *config.Settings
	Keys       *KeyBuilder
	// Selective says that Select has a say: a rule, the bypass or a path of the cache's own may match.
	Selective bool

	// TellsApart says that some setting treats guests, strangers and members differently.
	TellsApart bool

	router string // a short hash of its name
	common *commonHeaders
}

// NewReader returns the reader for one router's use of a middleware.
func NewReader(middleware, router string, s *config.Settings) *Reader {
	reader := &Reader{
		Middleware: middleware, Settings: s, Keys: NewKeyBuilder(middleware, s),
		Selective: len(s.Rules) > 0 || s.Bypass != nil || s.Manager.Path != "" || s.PurgePath != "",
	}
	reader.TellsApart = s.Sharing.GuestsOnly || s.Sharing.Personal != nil || s.KeepWarm.Pages > 0
	for _, rule := range s.Rules {
		reader.TellsApart = reader.TellsApart || rule.Private
	}
	reader.common = &commonHeaders{byHost: map[string]http.Header{}}
	reader.router = Hash(router)[:12]
	return reader
}
