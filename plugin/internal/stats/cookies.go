package stats

import (
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/httpx"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/wire"
)

// Visitors choose the names of their cookies, so all that keeps them is bounded.
const (
	maxCookiesPerRequest = 16
	maxCookiesPerReport  = 256
)

// CookieNames returns the first few different names. It replaces any that is not plain text.
func CookieNames(names []string) []string {
	var shown []string
	seen := map[string]bool{}
	for i := 0; i < len(names) && len(shown) < maxCookiesPerRequest; i++ {
		name := httpx.ShownName(names[i])
		if !seen[name] {
			seen[name] = true
			shown = append(shown, name)
		}
	}
	return shown
}

// countCookies needs the observer's lock.
func countCookies(o *Observer, e *Event) {
	site := siteOf(e.Source.Site, e.Request.Host)
	for _, name := range CookieNames(e.Cookies) {
		id := e.Source.Middleware + " " + site + " " + name
		cookie := o.cookies[id]
		if cookie == nil && len(o.cookies) < maxCookiesPerReport {
			cookie = &wire.UnknownCookie{Middleware: e.Source.Middleware, Site: site, Name: name}
			o.cookies[id] = cookie
		}
		if cookie != nil {
			cookie.Requests++
		}
	}
}

func takeCookies(o *Observer) []*wire.UnknownCookie {
	if len(o.cookies) == 0 {
		return nil
	}
	var cookies []*wire.UnknownCookie
	for _, cookie := range o.cookies {
		cookies = append(cookies, cookie)
	}
	o.cookies = map[string]*wire.UnknownCookie{}
	return cookies
}
