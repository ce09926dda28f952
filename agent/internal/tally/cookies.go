package tally

import (
	"cmp"
	"maps"
	"slices"

	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

// Visitors choose the names of cookies. A table that reaches this size keeps its busier half.
const maxCookieRows = 4096

type cookieKey struct{ middleware, site, name string }

// cookieTable counts the responses that each cookie kept from being shared.
type cookieTable map[cookieKey]int64

func (t cookieTable) add(cookie *pb.UnknownCookie) {
	key := cookieKey{cut(cookie.Middleware, maxLabel), cut(cookie.Site, maxLabel), cut(cookie.Name, maxLabel)}
	if _, known := t[key]; !known && len(t) >= maxCookieRows {
		for _, quiet := range t.busiest()[maxCookieRows/2:] {
			delete(t, quiet)
		}
	}
	t[key] += max(0, cookie.Requests)
}

func (t cookieTable) busiest() []cookieKey {
	return slices.SortedFunc(maps.Keys(t), func(a, b cookieKey) int {
		return cmp.Or(cmp.Compare(t[b], t[a]), cmp.Compare(a.site, b.site), cmp.Compare(a.name, b.name))
	})
}

// UnknownCookies returns the cookies that most often kept a response from being shared, summed over the middlewares of the scope.
func (t *Tally) UnknownCookies(scope Scope, limit int) []*pb.UnknownCookie {
	sums := cookieTable{}
	t.mu.Lock()
	for key, requests := range t.cookies {
		if scope.Covers(key.middleware, key.site) {
			sums[cookieKey{scope.Middleware, key.site, key.name}] += requests
		}
	}
	t.mu.Unlock()
	var cookies []*pb.UnknownCookie
	for _, key := range sums.busiest()[:min(len(sums), limit)] {
		cookies = append(cookies, &pb.UnknownCookie{Middleware: key.middleware, Site: key.site, Name: key.name, Requests: sums[key]})
	}
	return cookies
}
