package access

import (
	"context"
	"slices"
	"strings"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

// need is what a call asks of a limited token.
type need struct {
	right Right
	// bySite says that the call's service narrows it to the caller's sites.
	bySite bool
}

// calls lists the gRPC methods and the admin routes that a limited token can use at all.
var calls = map[string]need{
	pb.Cache_Stats_FullMethodName:        {Read, true},
	pb.Cache_Purge_FullMethodName:        {Purge, true},
	pb.Admin_List_FullMethodName:         {Read, true},
	pb.Admin_RecentPurges_FullMethodName: {Read, true},
	"GET /api/entries":                   {Read, true},
	"POST /api/purge":                    {Purge, true},
}

// Check returns a gRPC error if the grant does not allow a call: a gRPC method, or an HTTP method
// and a path of the admin listener.
func (g Grant) Check(call string) error {
	needed, listed := calls[call]
	switch {
	case g.Right == Unlimited, strings.HasPrefix(call, "/grpc.reflection."):
		return nil
	case !listed && strings.HasPrefix(call, "GET "):
		needed = need{Read, false}
	case !listed:
		return status.Error(codes.PermissionDenied, "this token is limited, and the call needs the agent's own")
	}
	if g.Right < needed.right {
		return status.Error(codes.PermissionDenied, "this token may only read")
	}
	if len(g.Sites) > 0 && !needed.bySite {
		return g.otherSite()
	}
	return nil
}

func (g Grant) otherSite() error {
	return status.Errorf(codes.PermissionDenied, "this token is limited to %s", strings.Join(g.Sites, ", "))
}

// Cache narrows a Cache service to the caller's sites.
type Cache struct {
	pb.CacheServer
	// Usage gives the entries and bytes of a site, and the most bytes that it can have.
	Usage func(site string) (entries, bytes, maxBytes int64)
}

// Purge applies a selector that names no site to each of the caller's.
func (c Cache) Purge(ctx context.Context, request *pb.PurgeRequest) (*pb.PurgeResponse, error) {
	grant := FromContext(ctx)
	if len(grant.Sites) == 0 {
		return c.CacheServer.Purge(ctx, request)
	}
	narrowed := proto.CloneOf(request)
	narrowed.Id, narrowed.Selectors = "", nil
	for _, selector := range request.Selectors {
		if selector.Site != "" && !grant.Covers(selector.Site) {
			return nil, grant.otherSite()
		}
		for _, site := range grant.Sites {
			if selector.Site == "" || selector.Site == site {
				own := proto.CloneOf(selector)
				own.Site = site
				narrowed.Selectors = append(narrowed.Selectors, own)
			}
		}
	}
	return c.CacheServer.Purge(ctx, narrowed)
}

// Stats gives a token with sites their size alone. The counters cover other sites, and name their URLs.
func (c Cache) Stats(ctx context.Context, request *pb.StatsRequest) (*pb.StatsResponse, error) {
	all, err := c.CacheServer.Stats(ctx, request)
	sites := FromContext(ctx).Sites
	if err != nil || len(sites) == 0 {
		return all, err
	}
	own := &pb.StatsResponse{Version: all.Version, StartedAt: all.StartedAt, Watchers: all.Watchers, Cluster: all.Cluster}
	for _, site := range sites {
		entries, bytes, maxBytes := c.Usage(site)
		own.Entries, own.Bytes, own.MaxBytes = own.Entries+entries, own.Bytes+bytes, min(own.MaxBytes+maxBytes, all.MaxBytes)
	}
	return own, nil
}

// Admin narrows an Admin service to the caller's sites.
type Admin struct{ pb.AdminServer }

// List gives no limited token a key, which can hold a visitor's cookie.
func (a Admin) List(ctx context.Context, request *pb.ListRequest) (*pb.ListResponse, error) {
	grant := FromContext(ctx)
	if site := request.Selector.GetSite(); site != "" && !grant.Covers(site) {
		return nil, grant.otherSite()
	}
	response, err := a.AdminServer.List(ctx, request)
	if err != nil || grant.Right == Unlimited {
		return response, err
	}
	response.Entries = slices.DeleteFunc(response.Entries, func(item *pb.Listing) bool { return !grant.Covers(item.Subject.Site) })
	for _, item := range response.Entries {
		item.Subject.Key = ""
	}
	return response, nil
}

// RecentPurges leaves out the purges that name another site, or a key.
func (a Admin) RecentPurges(ctx context.Context, request *pb.RecentPurgesRequest) (*pb.RecentPurgesResponse, error) {
	response, err := a.AdminServer.RecentPurges(ctx, request)
	grant := FromContext(ctx)
	if err != nil || grant.Right == Unlimited {
		return response, err
	}
	hidden := func(s *pb.Selector) bool { return !grant.Covers(s.Site) || s.Kind == pb.Selector_KIND_KEY }
	response.Purges = slices.DeleteFunc(response.Purges, func(record *pb.PurgeRecord) bool {
		selectors := record.Purge.GetSelectors()
		return len(selectors) == 0 && len(grant.Sites) > 0 || slices.ContainsFunc(selectors, hidden)
	})
	return response, nil
}
