package request

import (
	"net/http"
	"net/url"
	"strings"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/config"
)

// PurgeTarget returns the path and query that a request below purgePath asks to purge, or "".
func PurgeTarget(s *config.Settings, req *http.Request) string {
	rest, below := strings.CutPrefix(RequestURI(req), s.PurgePath)
	switch {
	case !below || s.PurgePath == "" || (req.Method != http.MethodGet && !s.PurgeMethods[req.Method]):
		return ""
	case rest == "all" && req.Method != http.MethodGet:
		return "/*" // Nginx Helper's PURGE /purgeall
	case rest == "" || rest[0] == '?':
		return "/" + rest
	case rest[0] == '/':
		return rest
	}
	return ""
}

// OnlyReordered reports whether nothing but sortQuery sets the request apart from its key.
func OnlyReordered(r *Request) bool {
	return r.Reader.Settings.SortQuery && r.Profile.lowerHost && len(r.Target) == len(RequestURI(r.HTTP))
}

// Synthetic describes a GET that the cache has made up.
func Synthetic(reader *Reader, rules []*config.Rule, req *http.Request) *Request {
	return describeMadeUp(reader, rules, req, false)
}

// RedirectsToItself reports whether a Location leads to the request's own key. Stored, such a redirect
// would answer the request that it causes.
func RedirectsToItself(r *Request, location string) bool {
	target, err := url.Parse(location)
	if err != nil || location == "" || (target.Host != "" && !strings.EqualFold(target.Host, r.HTTP.Host)) || (target.Scheme != "" && target.Scheme != Scheme(r.HTTP)) {
		return false
	}
	keyed := KeyedTarget(r.Reader.Keys, r.HTTP.URL.ResolveReference(target).RequestURI())
	return keyed == r.Target || keyed == Prefix(r)+r.Target
}
