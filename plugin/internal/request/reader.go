// Package request describes what a visitor asks for: the URL, the rule, the key and the variant.
// A description is made once and never changes. Every key is made here, and so is every request that
// the backend gets.
package request

import (
	"net/http"
	"strings"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/config"
)

const includeSuffix = " include"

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
	marks  map[string]*marks // by the name of a rule, or ""
}

// marks are what the entries of one rule bear: the digest of the settings, then of the router.
type marks struct {
	settings string
	page     string
	include  string
	supplied string
}

// NewReader returns the reader for one router's use of a middleware.
func NewReader(middleware, router string, s *config.Settings) *Reader {
	reader := &Reader{
		Middleware: middleware, Settings: s, Keys: NewKeyBuilder(middleware, s), marks: map[string]*marks{},
		Selective: len(s.Rules) > 0 || s.Bypass != nil || s.Manager.Path != "" || s.PurgePath != "",
	}
	reader.TellsApart = s.Sharing.GuestsOnly || s.Sharing.Personal != nil || s.KeepWarm.Pages > 0
	for _, rule := range s.Rules {
		reader.TellsApart = reader.TellsApart || rule.Private
	}
	reader.common = &commonHeaders{byHost: map[string]http.Header{}}
	reader.router = Hash(router)[:12]
	router = " " + reader.router
	for rule, digest := range s.Marks {
		reader.marks[rule] = &marks{
			settings: digest, page: digest + router, include: digest + router + includeSuffix,
			supplied: digest + router + " inline" + includeSuffix,
		}
	}
	return reader
}

// Mark returns what an entry that is stored for this request bears. rule may be nil.
func Mark(r *Request, rule *config.Rule) string {
	name := ""
	if rule != nil {
		name = rule.Name
	}
	if r.supplied {
		return r.Reader.marks[name].supplied
	}
	if r.Include && !r.routedHere {
		return r.Reader.marks[name].include
	}
	return r.Reader.marks[name].page
}

// Accepts reports whether the request may have an entry with this mark, which the named rule stored.
//
// Traefik routes a visitor's URL to one backend, whichever router saw it first. An include is not routed:
// it goes to the backend of its page. So includes share nothing with other routers. Entries from
// before there were marks have none, and are purged when the settings change.
func Accepts(r *Request, mark, rule string) bool {
	current := r.Reader.marks[rule]
	return mark == "" || (current != nil && (mark == current.page || mark == current.include || acceptsOther(r, current, mark)))
}

func acceptsOther(r *Request, current *marks, mark string) bool {
	if r.Include && !r.routedHere {
		// An inline block can name any URL, so no visitor gets one as a page.
		return mark == current.supplied
	}
	return strings.HasPrefix(mark, current.settings) && !strings.HasSuffix(mark, includeSuffix)
}
