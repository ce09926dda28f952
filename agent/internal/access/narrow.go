package access

import (
	"context"
	"slices"

	"google.golang.org/protobuf/proto"

	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

// Cache narrows a Cache service to the caller's sites.
type Cache struct {
	pb.CacheServer
	// Usage gives the entries and bytes of a site, and the most bytes that it can have.
	Usage func(site string) (entries, bytes, maxBytes int64)
}

// Purge applies a selector that names no site to each of the caller's. The response says so,
// unless the selector only repeats for a host what another says for that host's site.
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
	response, err := c.CacheServer.Purge(ctx, narrowed)
	namesASite := slices.ContainsFunc(request.Selectors, func(s *pb.Selector) bool { return s.Site != "" })
	if err == nil && slices.ContainsFunc(request.Selectors, func(s *pb.Selector) bool { return s.Site == "" && (s.Host == "" || !namesASite) }) {
		response.LimitedTo = grant.Sites
	}
	return response, err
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

// RecentPurges shows a limited token the purges of its own sites, without the selectors that name a key or no site.
func (a Admin) RecentPurges(ctx context.Context, request *pb.RecentPurgesRequest) (*pb.RecentPurgesResponse, error) {
	response, err := a.AdminServer.RecentPurges(ctx, request)
	grant := FromContext(ctx)
	if err != nil || grant.Right == Unlimited {
		return response, err
	}
	hidden := func(s *pb.Selector) bool { return !grant.Covers(s.Site) || s.Kind == pb.Selector_KIND_KEY }
	ofAnother := func(s *pb.Selector) bool { return s.Site != "" && !grant.Covers(s.Site) }
	visible := &pb.RecentPurgesResponse{}
	for _, record := range response.Purges {
		own := proto.CloneOf(record)
		own.Purge.Selectors = slices.DeleteFunc(own.Purge.Selectors, hidden)
		// The sender and the count of a purge that also names another site are that site's business.
		if (len(own.Purge.Selectors) > 0 || len(grant.Sites) == 0) && !slices.ContainsFunc(record.Purge.Selectors, ofAnother) {
			visible.Purges = append(visible.Purges, own)
		}
	}
	return visible, nil
}

// oneSite returns the site for a call that covers one site or all.
func (g Grant) oneSite(asked string) (string, error) {
	if asked == "" && len(g.Sites) == 1 {
		return g.Sites[0], nil
	}
	if !g.Covers(asked) {
		return "", g.otherSite()
	}
	return asked, nil
}

// Sites needs a site from a token that has several.
func (a Admin) Sites(ctx context.Context, request *pb.SitesRequest) (*pb.SitesResponse, error) {
	site, err := FromContext(ctx).oneSite(request.Site)
	if err != nil {
		return nil, err
	}
	return a.AdminServer.Sites(ctx, &pb.SitesRequest{Site: site, Middleware: request.Middleware})
}

// Scopes leaves out those of other sites.
func (a Admin) Scopes(ctx context.Context, request *pb.ScopesRequest) (*pb.ScopesResponse, error) {
	response, err := a.AdminServer.Scopes(ctx, request)
	if err == nil {
		grant := FromContext(ctx)
		response.Scopes = slices.DeleteFunc(response.Scopes, func(scope *pb.Subject) bool { return !grant.Covers(scope.Site) })
	}
	return response, err
}

// Follow leaves out the requests of other sites.
func (a Admin) Follow(request *pb.FollowRequest, stream pb.Admin_FollowServer) error {
	filter := &pb.Follower{}
	proto.Merge(filter, request.GetFilter())
	// Plugins then leave other sites alone, whose requests would be slowed and would crowd out the caller's.
	filter.Sites = FromContext(stream.Context()).Sites
	if len(filter.Sites) == 1 && filter.Site == "" {
		filter.Site = filter.Sites[0] // Older plugins know only this field.
	}
	return a.AdminServer.Follow(&pb.FollowRequest{Filter: filter}, ownRequests{stream})
}

type ownRequests struct{ pb.Admin_FollowServer }

func (s ownRequests) Send(response *pb.FollowResponse) error {
	grant := FromContext(s.Context())
	response.Requests = slices.DeleteFunc(response.Requests, func(request *pb.Followed) bool { return !grant.Covers(request.Site) })
	return s.Admin_FollowServer.Send(response)
}
