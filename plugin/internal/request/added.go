package request

import (
	"net/http"
	"strings"
	"sync"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/host"
	"github.com/traefik-lscache/traefik-lscache/plugin/purge"
)

// addition is what an addPrefix before the cache does to a router's paths. That middleware leaves no
// header, so it shows only in the path that Traefik routed, which is slow to read. But it does the
// same to every request, so one request tells.
type addition struct {
	mu     sync.Mutex
	known  bool
	prefix string // "" if there is none
}

// learnAddition takes a visitor's request. One whose path has been replaced tells nothing, and one that
// has lost a prefix does not show that there is no addition: stripPrefix may have taken just that off.
func learnAddition(a *addition, req *http.Request) {
	if _, known := addedPrefix(a); known || len(req.Header["X-Replaced-Path"]) > 0 {
		return
	}
	routed, target, stripped := host.RoutedPath(req.Context()), RequestURI(req), req.Header["X-Forwarded-Prefix"]
	if !strings.HasPrefix(routed, "/") {
		return
	}
	prefix, known := "", len(stripped) == 0
	if !onlyStripped(routed, stripped, target) {
		prefix = prefixBetween(unescapedPath(routed), stripped, unescapedPath(target))
		known = prefix != ""
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	if known && !a.known {
		a.known = true
		a.prefix = purge.NormalURL(prefix)
	}
}

// prefixBetween returns what was added after stripPrefix or before it, or "" if neither explains the path.
func prefixBetween(routed string, stripped []string, path string) string {
	for i := 0; i <= len(stripped); i++ {
		rest, fits := strings.CutPrefix(routed, joinPrefixes(stripped[i:]))
		if added, found := strings.CutSuffix(path, rest); fits && found && added != "" {
			return strings.TrimSuffix(added, "/")
		}
	}
	if added, found := strings.CutSuffix(joinPrefixes(stripped)+path, routed); found {
		return added
	}
	return ""
}

func addedPrefix(a *addition) (string, bool) {
	a.mu.Lock()
	prefix, known := a.prefix, a.known
	a.mu.Unlock()
	return prefix, known
}

// addedLine returns the line of a key that keeps /x behind addPrefix /v2 apart from another router's
// /v2/x. The key of a request whose path was replaced has the routed path already.
func addedLine(a *addition, replaced bool) string {
	if prefix, _ := addedPrefix(a); prefix != "" && !replaced {
		return "added " + prefix + "\n"
	}
	return ""
}
