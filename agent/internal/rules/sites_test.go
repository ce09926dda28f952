package rules

import (
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"testing"

	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

func TestSitesHaveALimitOfTheirOwn(t *testing.T) {
	set, err := Open(t.TempDir(), slog.Default())
	if err != nil {
		t.Fatal(err)
	}
	site := func(i int, text string) []*pb.RuleChange {
		return []*pb.RuleChange{{Rule: fmt.Sprint(sitePrefix, i), Ttl: text}}
	}
	var changes []*pb.RuleChange
	for i := range maxSites {
		changes = append(changes, site(i, "/ AAAA")...)
	}
	others := []*pb.RuleChange{{Rule: "images", Ttl: "1h"}, {Rule: "*settings", Ttl: "1"}}
	if err := errors.Join(Check(changes[0]), set.Apply(changes), set.Apply(others), set.Apply(site(0, "none"))); err != nil {
		t.Fatal(err)
	}
	if err := set.Apply(site(maxSites, "none")); !errors.Is(err, ErrTooManySites) || len(set.All()) != maxSites+2 {
		t.Errorf("one site too many gives %v, and leaves %d changes", err, len(set.All()))
	}
	if Check(site(0, strings.Repeat("A", maxSiteText+1))[0]) == nil {
		t.Error("a text past the limit is taken")
	}
}
