package shops

import (
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"
	"testing"
)

// checkCounts holds the ten new visitors to the application's figures.
func checkCounts(t *testing.T, app *application, steps []*step) {
	t.Helper()
	var views, hits, calls int
	for _, s := range steps {
		if strings.HasPrefix(s.Who, "new") {
			views, calls = views+1, calls+len(s.Calls)
			if s.Hit {
				hits++
			}
		}
	}
	t.Logf("ten new visitors: %d hits of %d, %d PHP calls", hits, views, calls)
	if views != 60 || hits < app.leastHits || calls > app.mostCalls {
		t.Errorf("want at least %d hits of 60 and at most %d PHP calls", app.leastHits, app.mostCalls)
	}
}

// cost is what one visitor has caused. Without the cache each request is one call, since no page then has fragments.
type cost struct {
	requests, calls int
	forbidden       int // calls for fragments that the application does not let the cache store
	again, hits     int // second views of pages that may be stored, and the hits among them
	refused         int // second views of pages that the application does not let the cache store
}

func (c *cost) add(s *step) {
	c.requests++
	c.calls += len(s.Calls)
	for _, made := range s.Calls {
		if made.Fragment && isForbidden(made) {
			c.forbidden++
		}
	}
	switch {
	case s.Again && s.Hit:
		c.again++
		c.hits++
	case s.Again && isForbidden(s.Calls[0]):
		c.refused++
	case s.Again:
		c.again++
	}
}

func isForbidden(c *call) bool { return !slices.ContainsFunc(c.Headers, storable.MatchString) }

var storable = regexp.MustCompile(`(?i)^(x-litespeed-cache-control:.*max-age|cache-control:.*s-maxage)=[1-9]`)

// checkCosts fails if a customer's second view of a storable page was no hit, or if a visitor cost more than without
// the cache by over the application's extraCalls.
func checkCosts(t *testing.T, app *application, steps []*step) {
	t.Helper()
	all, costs := &cost{}, map[string]*cost{}
	for _, s := range steps {
		if s.Who == "" || s.Request == "GET "+app.staticFile {
			continue
		}
		who := fmt.Sprintf("%s in browser %d", s.Who, s.Browser)
		if costs[who] == nil {
			costs[who] = &cost{}
		}
		costs[who].add(s)
		all.add(s)
		if s.Again && !s.Hit && !isForbidden(s.Calls[0]) {
			t.Logf("%s's second %s was no hit", s.Who, s.Request)
		}
	}
	if missed := all.again - all.hits; missed > app.secondMisses {
		t.Errorf("%d second views were no hit, want at most %d", missed, app.secondMisses)
	}
	for _, who := range slices.Sorted(maps.Keys(costs)) {
		if c := costs[who]; c.calls-c.forbidden > c.requests+app.extraCalls {
			t.Errorf("%s cost %d PHP calls for %d requests, and only %d were for fragments that may not be stored",
				who, c.calls, c.requests, c.forbidden)
		} else if c.calls > c.requests {
			t.Logf("%s: %d PHP calls for %d requests, %d of them for fragments that may not be stored", who, c.calls, c.requests, c.forbidden)
		}
	}
	t.Logf("the whole walk: %d PHP calls for %d requests, %d of them for fragments that may not be stored",
		all.calls, all.requests, all.forbidden)
	t.Logf("second views: %d hits of %d, and %d more of pages that may not be stored", all.hits, all.again, all.refused)
}
