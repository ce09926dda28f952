package policy

import (
	"net/http"
	"regexp"
	"strings"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/httpx"
)

// The grammar of a dictionary member (RFC 8941, 3.2).
const (
	keySyntax  = `[a-z*][a-z0-9_.*-]*`
	itemSyntax = `(?:-?\d{1,12}\.\d{1,3}|-?\d{1,15}|"(?:[ !#-\[\]-~]|\\["\\])*"|` +
		"[A-Za-z*][-!#$%&'*+.^_`|~0-9A-Za-z:/]*" + `|:[A-Za-z0-9+/=]*:|\?[01])`
	parameterSyntax = `(?:; *` + keySyntax + `(?:=` + itemSyntax + `)?)*`
	innerListSyntax = `\((?: *` + itemSyntax + parameterSyntax + `)* *\)`
)

var dictionaryMember = regexp.MustCompile(
	`^(` + keySyntax + `)(?:=(` + itemSyntax + `|` + innerListSyntax + `))?` + parameterSyntax + `$`)

// standardControl returns the directives that bind this cache: those of CDN-Cache-Control where it
// is valid and speaks of storing (RFC 9213, 2.2), else those of Surrogate-Control if it does,
// else those of X-Accel-Expires or Cache-Control.
func standardControl(header http.Header) *control {
	if lines := header["Cdn-Cache-Control"]; len(lines) > 0 {
		if c := parseTargeted(httpx.Join(lines)); c.targeted {
			return c
		}
	}
	if len(header["Surrogate-Control"]) > 0 {
		return surrogateControl(header)
	}
	return generalControl(header)
}

// A directive of Surrogate-Control may name the one device that it is for. The +N of a lifetime, which
// allows serving for longer, is left out (Edge Architecture Specification 1.0, 2.3 and 4.2).
var surrogateDirective = regexp.MustCompile(`^(.*?)(?:\+\d+)?(?:[ \t]*;[ \t]*([-.\w]+))?$`)

// surrogateControl overrules a no-store or no-cache in Cache-Control, which is then meant for
// browsers. It never overrules private.
func surrogateControl(header http.Header) *control {
	cacheControl := generalControl(header)
	text := httpx.Join(header["Surrogate-Control"])
	if cacheControl.private {
		return cacheControl
	}
	if len(text) > maxControlBytes {
		return misspelt(text)
	}
	c := parseControl(directivesForThisCache(text))
	c.targeted = c.private || c.noStore || c.noCache || c.lifetime() != unset
	if !c.targeted {
		return cacheControl
	}
	return c
}

// directivesForThisCache puts those that name this cache before those for any, so that they win.
func directivesForThisCache(text string) string {
	targeted, general := "", ""
	for _, member := range httpx.List(text) {
		parts := surrogateDirective.FindStringSubmatch(member)
		if len(parts) > 0 && strings.EqualFold(parts[2], "lscache") {
			targeted += parts[1] + ","
		} else if len(parts) > 0 && parts[2] == "" {
			general += parts[1] + ","
		}
	}
	return targeted + general
}

func parseTargeted(text string) *control {
	if len(text) > maxControlBytes {
		return misspelt(text)
	}
	c := newControl()
	members := httpx.List(text)
	seen := map[string]bool{}
	// In a dictionary the last of repeated keys counts.
	for i := len(members) - 1; i >= 0; i-- {
		parts := dictionaryMember.FindStringSubmatch(members[i])
		if len(parts) == 0 {
			return misspelt(text)
		}
		if !seen[parts[1]] {
			seen[parts[1]] = true
			c.setMember(parts[1], parts[2])
		}
	}
	c.targeted = c.public || c.private || c.noStore || c.noCache || c.lifetime() != unset
	return c
}

func (c *control) setMember(key, value string) {
	if value == "?0" {
		return
	}
	c.setFlag(key, httpx.Unquote(value))
	if httpx.Number(value) >= 0 {
		c.setDuration(key, value)
	}
}

// misspelt reads an invalid field. RFC 9213 would ignore it, but "No-Store" is still meant as a ban.
func misspelt(text string) *control {
	loose := parseControl(text)
	c := newControl()
	c.private = loose.private
	c.noStore = loose.noStore
	c.targeted = c.private || c.noStore
	return c
}
