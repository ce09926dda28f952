package request

import (
	"net/http"
	"strings"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/config"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/httpx"
)

// Disguised reports whether the backend may read a cookie, header or parameter as one that selects
// the entry, though the key does not: shop.currency for shop_currency, or Accept_Language for
// Accept-Language. One visitor could then choose the page that others get. spec and parts may be nil.
func Disguised(v *Visitor, spec *Spec, parts []config.KeyPart) bool {
	cookies := []*names{v.builder.varyCookies, v.builder.sessionCookies}
	var headers []string
	if spec != nil {
		headers = append(headers, spec.headers...)
		cookies = append(cookies, spec.cookies)
	}
	for _, part := range parts {
		switch part.Kind {
		case "header":
			headers = append(headers, part.Name)
		case "cookie":
			cookies = append(cookies, newNames([]string{part.Name}))
		case "param":
			if disguisesParameter(v.req.URL.RawQuery, part.Name) {
				return true
			}
		}
	}
	return (v.Cookies != "" && disguisesCookie(hashesOf(v.builder, v.Cookies), cookies)) ||
		(headers != nil && disguisesHeader(v.req.Header, headers))
}

func disguisesCookie(h *cookieHashes, sets []*names) bool {
	for _, set := range sets {
		if set == nil {
			continue
		}
		for _, name := range h.aliases {
			if !hasName(set, name) && hasName(set, httpx.VariableAlias(name)) {
				return true
			}
		}
		// A listed a.b is a_b to PHP.
		for name := range set.exact {
			if alias := httpx.VariableAlias(name); alias != name && !hasName(set, alias) && hashNamed(h, newNames([]string{alias})) != "" {
				return true
			}
		}
	}
	return false
}

func disguisesHeader(header http.Header, selecting []string) bool {
	listed := map[string]bool{}
	aliases := map[string]bool{}
	for _, name := range selecting {
		listed[name] = true
		aliases[httpx.HeaderAlias(name)] = true
	}
	for name := range header {
		if !listed[name] && aliases[httpx.HeaderAlias(name)] {
			return true
		}
	}
	return false
}

func disguisesParameter(query, wanted string) bool {
	alias := httpx.VariableAlias(wanted)
	for _, parameter := range strings.Split(strings.ReplaceAll(query, ";", "&"), "&") {
		name, _, _ := strings.Cut(parameter, "=")
		if httpx.VariableAlias(name) == alias && !spells(name, wanted) {
			return true
		}
	}
	return false
}
