package rules

import (
	"fmt"
	"strings"

	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

// A plugin keeps the rules that a site has reported from its .htaccess as a change to a rule, with their text in
// the place of the ttl. The agent does not read that text.
const (
	sitePrefix = "*site "

	maxSiteText = 8 << 10
	// Every plugin gets all of them in one message when it attaches.
	maxSites     = 4096
	maxSiteBytes = 4 << 20
)

// ErrTooManySites refuses a site's rules past the limit. Its plugin then keeps them in memory.
var ErrTooManySites = fmt.Errorf("the agent keeps the rules of at most %d sites, and %d MiB of them", maxSites, maxSiteBytes>>20)

// IsSite reports a name under which a site's rules are kept. No configured rule has such a name.
func IsSite(rule string) bool { return strings.HasPrefix(rule, sitePrefix) }

func checkSite(change *pb.RuleChange) error {
	if len(change.Middleware)+len(change.Rule) > maxLength || len(change.Ttl) > maxSiteText {
		return fmt.Errorf("the rules of %.80q are longer than %d bytes, or its name is", strings.TrimPrefix(change.Rule, sitePrefix), maxSiteText)
	}
	return nil
}

// countSites also says whether their rules are past the limit.
func countSites(changes map[name]*pb.RuleChange) (int, error) {
	sites, size := 0, 0
	for key, change := range changes {
		if IsSite(key.rule) {
			sites++
			size += len(change.Ttl)
		}
	}
	if sites > maxSites || size > maxSiteBytes {
		return sites, ErrTooManySites
	}
	return sites, nil
}
