package stats

import (
	"regexp"
	"strings"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/wire"
)

// Visitors choose the names of their cookies, so all that keeps them is bounded.
const (
	maxCookiesPerRequest = 16
	maxCookiesPerReport  = 256

	unnamed = "(unnamed)"
)

// A name that is long, or has other characters, is likely to hold a value. These are also safe in a header.
var plainName = regexp.MustCompile(`^[-\w.$%*+:@\[\]~|]{1,96}$`)

// CookieName returns the name to show for a cookie's "name=value". A cookie without = is all value,
// and so may be one that ends in the padding of Base64.
func CookieName(pair string) string {
	name, value, found := strings.Cut(pair, "=")
	name = strings.TrimSpace(name)
	if !found || !plainName.MatchString(name) || (len(name) > 16 && strings.Trim(value, "= ") == "") {
		return unnamed
	}
	return name
}

// CookieNames returns the first few different names. It replaces any that is not plain text.
func CookieNames(names []string) []string {
	var shown []string
	seen := map[string]bool{}
	for i := 0; i < len(names) && len(shown) < maxCookiesPerRequest; i++ {
		name := names[i]
		if !plainName.MatchString(name) {
			name = unnamed
		}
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
