package purgeform

import (
	"net/netip"
	"regexp"
	"strings"

	"github.com/traefik-lscache/traefik-lscache/plugin/purge"
)

// A service's name in Compose, or in Kubernetes with its domain.
var serviceName = regexp.MustCompile(`^[^.]+$|\.svc(\.cluster\.local)?$`)

// Place gives selectors their reach. site is the setting, and host the request's. Without a site, a
// purge that was sent to the proxy itself, or that names hosts by a pattern, reaches each host of the middleware.
func Place(selectors []*purge.Selector, site, host, middleware string) []*purge.Selector {
	scope := site
	if site == "" {
		scope = purge.SiteOf(host)
	}
	direct := site == "" && namesProxy(scope)
	placed := selectors[:len(selectors):len(selectors)]
	for _, selector := range selectors {
		if selector.Kind == purge.KindKey {
			continue
		}
		selector.Site = scope
		if direct || (site == "" && namesHosts(selector)) {
			wide := *selector
			wide.Site = ""
			wide.Middleware = middleware
			placed = append(placed, &wide)
		}
	}
	return placed
}

// namesProxy leaves out loopback, where a developer's site itself is.
func namesProxy(name string) bool {
	if IsLoopback(name) {
		return false
	}
	_, err := netip.ParseAddr(strings.Trim(name, "[]"))
	return err == nil || serviceName.MatchString(name)
}

// IsLoopback reports whether a host is this machine.
func IsLoopback(host string) bool {
	name := purge.SiteOf(host)
	address, err := netip.ParseAddr(strings.Trim(name, "[]"))
	return name == "localhost" || (err == nil && address.IsLoopback())
}

func namesHosts(selector *purge.Selector) bool {
	return selector.Kind == purge.KindBan && strings.Contains("\n"+selector.Value, "\n"+purge.BanLine(purge.BanHost, ""))
}
