package request

import (
	"context"
	"strings"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/config"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/httpx"
)

// AsGuest describes the request as a visitor without a session would make it. Of the cookies it keeps
// those in varyCookies, which hold a choice such as the currency. ctx must be detached from the visitor's.
func AsGuest(ctx context.Context, r *Request, rules []*config.Rule) *Request {
	s, get := r.Reader.Settings, bodiless(ctx, r.HTTP)
	deleteAll(get.Header, []string{"Cookie", "Cache-Control", "Pragma", "Referer"})
	var choices []string
	for _, pair := range httpx.SplitCookies(r.Visitor.Cookies) {
		if httpx.HasCookie(pair, s.VaryCookies) && !httpx.HasCookie(pair, s.SessionCookies) && !httpx.HasCookie(pair, config.PluginVaryCookies()) {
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
