package service

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/traefik-lscache/traefik-lscache/agent/internal/index"
	"github.com/traefik-lscache/traefik-lscache/agent/internal/tally"
	"github.com/traefik-lscache/traefik-lscache/agent/internal/variant"
	"github.com/traefik-lscache/traefik-lscache/plugin/purge"
	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

const (
	maxSites   = 1000
	topPages   = 10
	topCookies = 10
	maxScopes  = 10_000
	// The search for splits reads this many entries at most, and rests this many times as long as it ran.
	splitSample = 20_000
	splitRest   = 50
	// A search that was quicker than this needs no rest.
	quickSearch = 50 * time.Millisecond
)

// Sites implements pb.AdminServer.
func (a *Admin) Sites(ctx context.Context, request *pb.SitesRequest) (*pb.SitesResponse, error) {
	if a.cache.store.Loading() {
		// The statistics say why this is empty, and must not wait for the load.
		return &pb.SitesResponse{}, nil
	}
	byName, wanted := map[string]*pb.Site{}, tally.Scope{Middleware: request.Middleware, Site: request.Site}
	for _, row := range a.cache.tally.Sites(wanted) {
		byName[row.Site] = &pb.Site{Traffic: row}
	}
	a.cache.store.EachScope(request.Site, func(scope index.Scope, entries, bytes int64) {
		if !wanted.Covers(scope.Middleware, scope.Site) {
			return
		}
		site := byName[scope.Site]
		if site == nil {
			site = &pb.Site{Traffic: &pb.Traffic{Site: scope.Site}}
			byName[scope.Site] = site
		}
		if site.Bytes += bytes; !scope.Part {
			site.Entries += entries
		}
	})
	sites := slices.SortedFunc(maps.Values(byName), func(a, b *pb.Site) int {
		return cmp.Or(cmp.Compare(tally.Requests(b.Traffic), tally.Requests(a.Traffic)), cmp.Compare(b.Bytes, a.Bytes), cmp.Compare(a.Traffic.Site, b.Traffic.Site))
	})
	return &pb.SitesResponse{
		Sites:          sites[:min(len(sites), maxSites)],
		Missed:         a.cache.tally.Missed(wanted, topPages),
		Splits:         a.findSplits(ctx, wanted),
		UnknownCookies: a.cache.tally.UnknownCookies(wanted, topCookies),
	}, ctx.Err()
}

// recentSplits keeps a dashboard that is left open from reading a large store again and again.
type recentSplits struct {
	mu      sync.Mutex
	byScope map[tally.Scope][]*pb.Split
	until   time.Time
}

func (a *Admin) findSplits(ctx context.Context, scope tally.Scope) []*pb.Split {
	recent := &a.splits
	recent.mu.Lock()
	defer recent.mu.Unlock()
	start := time.Now()
	if start.After(recent.until) || len(recent.byScope) >= maxSites {
		recent.byScope = map[tally.Scope][]*pb.Split{}
	}
	if splits, known := recent.byScope[scope]; known {
		return splits
	}
	var splits variant.Splits
	for read, cursor, more := 0, uint32(0), true; more && read < splitSample && ctx.Err() == nil; more = cursor != 0 {
		found, next := a.cache.store.Select(&purge.Selector{Middleware: scope.Middleware, Site: scope.Site}, cursor, maxPageSize)
		for _, f := range found {
			splits.Add(f.Entry)
		}
		read, cursor = read+len(found), next
	}
	top := splits.Top(topPages)
	if took := time.Since(start); took > quickSearch && ctx.Err() == nil {
		if len(recent.byScope) == 0 {
			recent.until = start.Add(min(splitRest*took, time.Minute))
		}
		recent.byScope[scope] = top
	}
	return top
}

// Scopes implements pb.AdminServer.
func (a *Admin) Scopes(context.Context, *pb.ScopesRequest) (*pb.ScopesResponse, error) {
	response := &pb.ScopesResponse{}
	seen, room := map[index.Scope]bool{}, maxReplySize
	add := func(scope index.Scope, _, _ int64) {
		scope.Private, scope.Part = false, false
		if seen[scope] {
			return
		}
		room -= 32 + len(scope.Middleware) + len(scope.Site) + len(scope.Host) + len(scope.Rule)
		if response.Partial = len(seen) == maxScopes || room < 0; !response.Partial {
			seen[scope] = true
			response.Scopes = append(response.Scopes, &pb.Subject{Middleware: scope.Middleware, Site: scope.Site, Host: scope.Host, Rule: scope.Rule})
		}
	}
	for _, use := range a.cache.tally.Memory("") {
		add(index.Scope{Middleware: use.Middleware}, 0, 0)
	}
	a.cache.store.EachScope("", add)
	for _, scope := range a.cache.hosts.list() {
		add(scope, 0, 0)
	}
	for _, row := range a.cache.tally.Sites(tally.Scope{}) {
		add(index.Scope{Site: row.Site}, 0, 0)
	}
	return response, nil
}
