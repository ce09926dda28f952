package esi

import (
	"net/http"
	"strings"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/httpx"
)

// Cookie returns the request's cookies with every change that the page and its fragments have made.
func (a *Assembly) Cookie() string {
	if a.cookiesChanged {
		return a.cookies
	}
	return strings.Join(a.Request.Header["Cookie"], "; ")
}

func (a *Assembly) takeCookies(header http.Header) {
	lines, before := header["Set-Cookie"], a.Cookie()
	a.setCookies = append(a.setCookies, lines...)
	if after := httpx.CookiesAfter(before, lines, strings.TrimSuffix(a.Prefix, "/")+a.Request.URL.Path); after != before {
		a.cookies = after
		a.cookiesChanged = true
		a.forgetUnused()
	}
}
