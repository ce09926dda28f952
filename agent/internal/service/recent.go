package service

import (
	"slices"
	"strings"
	"sync"
	"time"

	"google.golang.org/protobuf/proto"

	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

const (
	maxRecentPurges = 100
	// A record keeps the first selectors of its purge, up to this size.
	maxRecordSize = 16 << 10
)

type recentPurges struct {
	mu      sync.Mutex
	records []*pb.PurgeRecord // the newest first
}

// add leaves out a write that found nothing to purge. Every POST is one, and they would push the
// purges that somebody asked for out of the list.
func (r *recentPurges) add(request *pb.PurgeRequest, count int64) {
	if count == 0 && onlyImplied(request) {
		return
	}
	short := &pb.PurgeRequest{Id: shorten(request.Id), Source: shorten(request.Source), Sender: shorten(request.Sender)}
	size := 0
	for _, selector := range request.Selectors {
		if size += 128 + proto.Size(selector); size > maxRecordSize {
			break
		}
		short.Selectors = append(short.Selectors, forDisplay(selector, request.Source))
	}
	record := &pb.PurgeRecord{Purge: short, At: time.Now().UnixMilli(), Count: count}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.records = slices.Insert(r.records[:min(len(r.records), maxRecentPurges-1)], 0, record)
}

// onlyImplied looks at the selectors, because a purge loses its source in a queue or in a cluster.
// The source is all that a plugin of the first two releases gives.
func onlyImplied(request *pb.PurgeRequest) bool {
	return request.Source == "invalidation" || !slices.ContainsFunc(request.Selectors, func(s *pb.Selector) bool { return !s.Implied })
}

// forDisplay takes the values out of a URL that an operator did not type. It may be that of a request
// which was never cached, and hold a secret such as the key of a password reset.
func forDisplay(selector *pb.Selector, source string) *pb.Selector {
	if source == "cli" || source == "dashboard" {
		return selector
	}
	shown := proto.CloneOf(selector)
	switch selector.Kind {
	case pb.Selector_KIND_KEY:
		shown.Value = ""
	case pb.Selector_KIND_URL, pb.Selector_KIND_PASTED_URL, pb.Selector_KIND_PREFIX, pb.Selector_KIND_WILDCARD:
		// Java puts a session into the path, after a semicolon.
		if at := strings.IndexAny(shown.Value, "?;"); at >= 0 {
			shown.Value = shown.Value[:at+1] + "…"
		}
	}
	return shown
}

func (r *recentPurges) list() []*pb.PurgeRecord {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Clone(r.records)
}

// shorten bounds a name that a caller chose.
func shorten(name string) string {
	const limit = 128
	if len(name) <= limit {
		return name
	}
	return strings.Clone(strings.ToValidUTF8(name[:limit], ""))
}
