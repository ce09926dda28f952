package rules

import (
	"fmt"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/traefik-lscache/traefik-lscache/plugin/check"
	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

const (
	// A plugin keeps the record of a middleware's settings as a change to this rule, in the place of its ttl.
	versionRule = "*version"

	maxVersionLength = 64 << 10
	// All records travel in one message to each plugin that attaches.
	maxVersionBytes = 2 << 20
)

func checkVersion(change *pb.RuleChange) error {
	if len(change.Middleware) > maxLength || len(change.Ttl) > maxVersionLength {
		return fmt.Errorf("the record of the settings of %.40q is longer than %d bytes", change.Middleware, maxVersionLength)
	}
	return nil
}

// trimVersions forgets some records if they have grown too large together. A Traefik that starts with
// other settings and finds no record drops all of the middleware's entries, which is safe.
func trimVersions(changes map[name]*pb.RuleChange) {
	size := 0
	for key, change := range changes {
		if key.rule != versionRule {
			continue
		}
		if size += len(change.Ttl); size > maxVersionBytes {
			delete(changes, key)
		}
	}
}

// WithMovedRules returns the selectors, and for each that names a rule, one more for every other name that
// the rule's entries bear. A rule without a name is called after its place, and its entries keep the name that it had first.
func (s *Set) WithMovedRules(selectors []*pb.Selector) []*pb.Selector {
	all := slices.Clip(selectors)
	for _, selector := range selectors {
		if selector.GetRule() == "" {
			continue
		}
		for middleware, record := range s.versions(selector.Middleware) {
			if storedAs := check.StoredAs(record, selector.Rule); storedAs != selector.Rule {
				moved := proto.CloneOf(selector)
				moved.Middleware, moved.Rule = middleware, storedAs
				all = append(all, moved)
			}
		}
	}
	return all
}

// versions returns the record of one middleware or, for "", those of all.
func (s *Set) versions(middleware string) map[string]string {
	s.mu.Lock()
	defer s.mu.Unlock()
	records := map[string]string{}
	for key, change := range s.changes {
		if key.rule == versionRule && (middleware == "" || key.middleware == middleware) {
			records[key.middleware] = change.Ttl
		}
	}
	return records
}
