package service

import (
	"context"
	"fmt"
	"math"
	"strconv"
	"strings"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	"github.com/traefik-lscache/traefik-lscache/agent/internal/store"
	"github.com/traefik-lscache/traefik-lscache/agent/internal/variant"
	"github.com/traefik-lscache/traefik-lscache/plugin/purge"
	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

const (
	defaultPageSize = 100
	maxPageSize     = 1000
	// maxReplySize keeps a reply within the message size that gRPC clients take by default.
	maxReplySize = 3 << 20
)

// Admin is the Admin service.
type Admin struct {
	pb.UnimplementedAdminServer

	cache  *Cache
	front  pb.CacheServer
	values pb.KeyValueServer
	splits recentSplits
}

// NewAdmin returns the Admin service of a cache. It purges through front, which is the cache itself
// or what shares its purges with other agents.
func NewAdmin(cache *Cache, front pb.CacheServer, values pb.KeyValueServer) *Admin {
	return &Admin{cache: cache, front: front, values: values}
}

// GetEntry implements pb.AdminServer.
func (a *Admin) GetEntry(_ context.Context, request *pb.GetEntryRequest) (*pb.GetEntryResponse, error) {
	found, _ := a.cache.store.Select(&purge.Selector{Kind: purge.KindKey, Value: request.Key}, 0, maxPageSize)
	response := &pb.GetEntryResponse{}
	room := int64(maxReplySize)
	for _, f := range found {
		if room -= int64(proto.Size(f.Entry)); room < 0 {
			break
		}
		response.Entries = append(response.Entries, f.Entry)
	}
	for _, entry := range response.Entries {
		body := entry.Bodies[0]
		if entry.Subject.Client == "" && body.Size <= min(request.InlineLimit, room) &&
			a.cache.inline(entry, body, math.MaxInt64) == nil {
			room -= body.Size
		}
	}
	return response, nil
}

// List implements pb.AdminServer.
func (a *Admin) List(_ context.Context, request *pb.ListRequest) (*pb.ListResponse, error) {
	selector, err := compile(request.Selector)
	if err != nil {
		return nil, err
	}
	var cursor uint64
	if request.PageToken != "" {
		if cursor, err = strconv.ParseUint(request.PageToken, 36, 32); err != nil {
			return nil, invalid(fmt.Errorf("the page token %.40q is not one that List returned", request.PageToken))
		}
	}
	size := min(int(request.PageSize), maxPageSize)
	if size <= 0 {
		size = defaultPageSize
	}
	for {
		response := a.page(selector, uint32(cursor), size)
		if size == 1 || proto.Size(response) <= maxReplySize {
			return response, nil
		}
		size = max(1, size/4)
	}
}

func (a *Admin) page(selector *purge.Selector, cursor uint32, size int) *pb.ListResponse {
	found, next := a.cache.store.Select(selector, cursor, size)
	response := &pb.ListResponse{}
	if next != 0 {
		response.NextPageToken = strconv.FormatUint(uint64(next), 36)
	}
	for _, f := range found {
		if !f.Entry.Part {
			response.Entries = append(response.Entries, listing(f))
		}
	}
	return response
}

func listing(found *store.Found) *pb.Listing {
	entry := found.Entry
	item := &pb.Listing{
		Id: entry.Id, Subject: entry.Subject, Status: entry.Status, Size: entry.Bodies[0].Size,
		BornAt: entry.BornAt, FreshUntil: entry.FreshUntil, PurgedStale: entry.PurgedStale, Hits: found.Hits,
		Variant: variant.Describe(entry),
	}
	if entry.Slicing != nil {
		item.Size = entry.Slicing.TotalSize
	}
	for _, header := range entry.Headers {
		if strings.EqualFold(header.Name, "Content-Type") {
			item.ContentType = strings.ToValidUTF8(string(header.Value), "\uFFFD")
		}
	}
	for _, body := range entry.Bodies[1:] {
		item.Encodings = append(item.Encodings, body.Encoding)
	}
	return item
}

// Expunge implements pb.AdminServer.
func (a *Admin) Expunge(ctx context.Context, request *pb.ExpungeRequest) (*pb.ExpungeResponse, error) {
	everything := []*pb.Selector{{}}
	purged, err := a.front.Purge(ctx, &pb.PurgeRequest{Selectors: everything, Source: "cli"})
	if err != nil {
		return nil, err
	}
	response := &pb.ExpungeResponse{Entries: purged.Count}
	if request.IncludeValues {
		cleared, err := a.values.Clear(ctx, &pb.ClearValuesRequest{Selectors: everything})
		if err != nil {
			return nil, err
		}
		response.Values = cleared.Count
	}
	return response, nil
}

// Removals implements pb.AdminServer. Its response headers say that the subscription has begun.
func (a *Admin) Removals(_ *pb.RemovalsRequest, stream pb.Admin_RemovalsServer) error {
	removals, cancel, ok := a.cache.store.Subscribe()
	if !ok {
		return status.Error(codes.ResourceExhausted, "too many streams of removals are open")
	}
	defer cancel()
	if err := stream.SendHeader(nil); err != nil {
		return err
	}
	for {
		select {
		case removal := <-removals:
			if err := stream.Send(removal); err != nil {
				return err
			}
		case <-a.cache.draining:
			return errDraining
		case <-stream.Context().Done():
			return status.FromContextError(stream.Context().Err()).Err()
		}
	}
}

// RecentPurges implements pb.AdminServer.
func (a *Admin) RecentPurges(context.Context, *pb.RecentPurgesRequest) (*pb.RecentPurgesResponse, error) {
	return &pb.RecentPurgesResponse{Purges: a.cache.recent.list()}, nil
}
