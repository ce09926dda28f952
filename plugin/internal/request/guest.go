package request

import (
	"context"
	"strings"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/cookie"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/settings"
)

// AsGuest describes the request as a visitor without a session would make it. Of the cookies it keeps
// those in varyCookies, which hold a choice such as the currency. ctx must be detached from the visitor's.
func AsGuest(ctx context.Context, r *Request, rules []*settings.Rule) *Request {
	s, get := r.Reader.Settings, bodiless(ctx, r.HTTP)
	deleteAll(get.Header, []string{"Cookie", "Cache-Control", "Pragma", "Referer"})
	var choices []string
	for _, pair := range cookie.Split(r.Visitor.Cookies) {
		if cookie.HasAny(pair, s.VaryCookies) && !cookie.HasAny(pair, s.SessionCookies) && !cookie.HasAny(pair, settings.PluginVaryCookies()) {
			choices = append(choices, pair)
		}
	}
	if len(choices) > 0 {
		get.Header.Set("Cookie", strings.Join(choices, "; "))
	}
	guest := describeSynthetic(r.Reader, rules, get, r.Include)
	guest.routedHere = r.routedHere
	return guest
}
