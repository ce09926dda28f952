package engine

import (
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/condition"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/host"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/request"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/storage"
)

// fillAsGuest follows a personal response with a fetch for guests. Where every visitor has a session
// after one page, only landing pages would else be stored.
func fillAsGuest(e *engine, personal *request.Request) {
	ctx := host.Detach(personal.HTTP.Context(), false)
	r := request.AsGuest(ctx, personal, storage.RulesOf(e.cache))
	if !isPersonal(r) {
		prefetch(e, r)
	}
}

// isPersonal reports whether the request alone shows that its response will not be shared.
func isPersonal(r *request.Request) bool {
	personal := r.Reader.Settings.Sharing.Personal
	return personal != nil && condition.Request(personal, r.HTTP) == condition.Yes
}
