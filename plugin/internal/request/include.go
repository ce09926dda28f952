package request

import (
	"context"
	"net/http"
	"net/url"
	"strings"

	"github.com/traefik-lscache/traefik-lscache/plugin/reason"
)

const (
	esiReferer     = "Esi-Referer"
	esiContentType = "Esi-Content-Type"
)

var (
	conditions = []string{"If-None-Match", "If-Modified-Since", "If-Match", "If-Unmodified-Since"}
	// These belong to one request, and not to its visitor.
	perRequest = []string{"Range", "If-Range", "Content-Length", "Content-Type", "Content-Encoding", "Expect", "Upgrade"}
)

// Inclusion says what an ESI page asks for.
type Inclusion struct {
	URI         string // empty: the page itself, which is made again
	Cookies     string // as the page and its fragments have left them
	Referer     string // the page's path and query
	ContentType string // the page's
	Uncached    bool
	Supplied    bool // an inline block answers it, and not the backend
}

// Include describes a GET with the headers of a page's visitor. ctx must be detached from the page's.
func Include(ctx context.Context, page *Request, wanted *Inclusion) *Request {
	sub := bodiless(ctx, page.HTTP)
	if wanted.URI != "" {
		withURI(sub, wanted.URI)
	}
	deleteAll(sub.Header, []string{"Cache-Control", "Pragma", "Cookie", esiReferer, esiContentType})
	sub.Header.Set("Accept-Encoding", "identity")
	// A fragment is shared by all who come to its page, so it must not learn of a parameter that the page's key drops.
	referer := withoutDropped(page.Reader.Keys, AsSent(wanted.Referer))
	for name, value := range map[string]string{"Cookie": wanted.Cookies, esiReferer: referer, esiContentType: wanted.ContentType} {
		if value != "" {
			sub.Header.Set(name, value)
		}
	}
	r := describeMadeUp(page.Reader, page.Selection.rules, sub, true)
	r.routedHere = wanted.URI == ""
	r.supplied = wanted.Supplied
	if wanted.Uncached {
		r.Key = ""
		r.Pass = reason.Bypass
	}
	return r
}

// bodiless returns a plain GET like req.
func bodiless(ctx context.Context, req *http.Request) *http.Request {
	get := req.Clone(ctx)
	get.Method = http.MethodGet
	get.Body = http.NoBody
	get.ContentLength = 0
	get.TransferEncoding = nil
	get.Trailer = nil
	deleteAll(get.Header, conditions)
	deleteAll(get.Header, perRequest)
	return get
}

// withURI changes a request of the cache's own, whose path no middleware has replaced.
func withURI(req *http.Request, uri string) {
	target, err := url.ParseRequestURI(uri)
	if err != nil {
		path, query, _ := strings.Cut(uri, "?")
		target = &url.URL{Path: path, RawQuery: query}
		uri = target.RequestURI()
	}
	target.RawQuery = strings.ReplaceAll(target.RawQuery, ";", "&")
	target.User = req.URL.User // whom an earlier middleware has let in
	req.URL = target
	req.RequestURI = uri
	req.Header.Del("X-Replaced-Path")
}

func deleteAll(header http.Header, names []string) {
	for _, name := range names {
		delete(header, name)
	}
}

// ForRouter gives an include a key that no other router's includes have. It is used where another router's
// fragment is stored under the usual key, and the two would otherwise push each other out.
func ForRouter(include *Request) *Request {
	r := *include
	r.Key += "\nI" + r.Reader.router
	r.Choices = nil
	r.perRouter = true
	return &r
}

// IsOtherRouters reports whether an include has found, under its usual key, an entry that another router has stored.
func IsOtherRouters(r *Request, version string) bool {
	return r.Include && !r.routedHere && !r.perRouter && r.Choices == nil && version != "" && !strings.Contains(version, r.Reader.router)
}
