package policy

import (
	"net/http"
	"net/url"
	"strings"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/httpx"
)

// The safe methods of the IANA registry. An unknown method counts as unsafe (RFC 9111, 4.4).
var safeMethods = map[string]bool{
	"GET": true, "HEAD": true, "OPTIONS": true, "TRACE": true,
	"PROPFIND": true, "REPORT": true, "SEARCH": true, "QUERY": true, "PRI": true,
}

// Invalidated returns the path and query of each resource that a successful unsafe request has
// changed (RFC 9111, 4.4): first the request's own, then those on its host that Location and
// Content-Location name. A backend that speaks LiteSpeed purges for itself.
func Invalidated(req *http.Request, status int, header http.Header) []string {
	if safeMethods[req.Method] || status < 200 || status >= 400 || SpeaksLiteSpeed(header) {
		return nil
	}
	targets := []string{req.URL.RequestURI()}
	for _, name := range []string{"Location", "Content-Location"} {
		target := sameHostTarget(req, header[name])
		if target != "" && target != targets[0] && target != targets[len(targets)-1] {
			targets = append(targets, target)
		}
	}
	return targets
}

// sameHostTarget leaves the scheme out of the origin: behind a TLS proxy, backends often get it wrong.
func sameHostTarget(req *http.Request, lines []string) string {
	if len(lines) != 1 {
		return ""
	}
	reference, err := url.Parse(httpx.Trim(lines[0]))
	if err != nil || reference.Opaque != "" {
		return ""
	}
	if reference.Scheme != "" && reference.Scheme != "http" && reference.Scheme != "https" {
		return ""
	}
	if reference.Host != "" && bareHost(reference.Host) != bareHost(req.Host) {
		return ""
	}
	return req.URL.ResolveReference(reference).RequestURI()
}

func bareHost(host string) string {
	return strings.TrimSuffix(strings.TrimSuffix(strings.ToLower(host), ":80"), ":443")
}

// ReusableForGet reports whether the response to a POST may answer later GETs of the same URL
// (RFC 9110, 9.3.3). It must still pass Decide.
func ReusableForGet(x *Exchange) bool {
	if x.Request.Method != http.MethodPost || x.Status != http.StatusOK || len(x.Header["Content-Location"]) == 0 {
		return false
	}
	return !SpeaksLiteSpeed(x.Header) && explicitLifetime(x, standardControl(x.Header)) > 0 &&
		sameHostTarget(x.Request, x.Header["Content-Location"]) == x.Request.URL.RequestURI()
}
