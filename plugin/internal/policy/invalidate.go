package policy

import (
	"net/http"
	"net/url"
	"strings"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/httpx"
	"github.com/traefik-lscache/traefik-lscache/plugin/purge"
)

// The safe methods of the IANA registry. An unknown method counts as unsafe (RFC 9111, 4.4).
var safeMethods = map[string]bool{
	"GET": true, "HEAD": true, "OPTIONS": true, "TRACE": true,
	"PROPFIND": true, "REPORT": true, "SEARCH": true, "QUERY": true, "PRI": true,
}

// Invalidated returns the path and query of each resource that a successful unsafe request has
// changed (RFC 9111, 4.4): first the request's own, then those on its host that Location and
// Content-Location name, and the destination of a MOVE or COPY. A backend that speaks LiteSpeed purges for itself.
func Invalidated(req *http.Request, status int, header http.Header) []string {
	if safeMethods[req.Method] || status < 200 || status >= 400 || SpeaksLiteSpeed(header) {
		return nil
	}
	targets := []string{req.URL.RequestURI()}
	for _, lines := range [][]string{header["Location"], header["Content-Location"]} {
		if target := sameHostTarget(req, lines); target != "" {
			targets = purge.AppendNew(targets, target)
		}
	}
	if destination := Destination(req, status); destination != "" {
		targets = purge.AppendNew(targets, destination)
	}
	return targets
}

// Destination returns where a MOVE or COPY has put its resource (RFC 4918, 9.8 and 9.9), or "".
func Destination(req *http.Request, status int) string {
	if (req.Method != "MOVE" && req.Method != "COPY") || status < 200 || status >= 300 {
		return ""
	}
	return sameHostTarget(req, req.Header["Destination"])
}

// ChangedFolders returns the paths below which a MOVE or COPY has changed everything, if it was of a
// folder. It takes a WebDAV server's status: many scripts answer 200 to any method from anybody.
func ChangedFolders(req *http.Request, status int) []string {
	destination := Destination(req, status)
	if destination == "" || status == http.StatusOK {
		return nil
	}
	folders := []string{asFolder(destination)}
	if req.Method == "MOVE" {
		folders = append(folders, asFolder(req.URL.RequestURI()))
	}
	return folders
}

func asFolder(uri string) string {
	return strings.TrimRight(purge.PathOf(uri), "/") + "/"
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
