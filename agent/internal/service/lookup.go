package service

import (
	"context"
	"fmt"
	"slices"
	"time"

	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	"github.com/traefik-lscache/traefik-lscache/agent/internal/claim"
	"github.com/traefik-lscache/traefik-lscache/agent/internal/store"
	"github.com/traefik-lscache/traefik-lscache/agent/internal/upload"
	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

const (
	maxInline         = 8 << 20
	maxLookupVariants = 64
	defaultClaimAge   = 30 * time.Second
	// maxWait bounds a caller's wait and a claim's age.
	maxWait = time.Hour
)

// lookup is one call's state across its waits.
type lookup struct {
	*pb.LookupRequest
	cache    *Cache
	started  time.Time
	waited   time.Duration
	claimAge time.Duration
}

func bounded(ms int64) time.Duration {
	return time.Duration(min(max(ms, 0), maxWait.Milliseconds())) * time.Millisecond
}

// Lookup implements pb.CacheServer.
func (c *Cache) Lookup(ctx context.Context, request *pb.LookupRequest) (*pb.LookupResponse, error) {
	if len(request.Variants) > maxLookupVariants {
		return nil, invalid(fmt.Errorf("a lookup names %d variants; the limit is %d", len(request.Variants), maxLookupVariants))
	}
	l := &lookup{LookupRequest: request, cache: c, started: time.Now(), claimAge: bounded(request.ClaimAgeMs)}
	if l.claimAge == 0 {
		l.claimAge = defaultClaimAge
	}
	response, err := l.run(ctx)
	if err == nil && ctx.Err() != nil {
		// The caller will never learn of a claim.
		c.claims.End(response.Claim, claim.Result{})
		err = status.FromContextError(ctx.Err()).Err()
	}
	return response, err
}

// now is the caller's clock, moved on by the time that the call has waited.
func (l *lookup) now() int64 {
	if l.Now == 0 {
		return time.Now().UnixMilli()
	}
	return l.Now + l.waited.Milliseconds()
}

func (l *lookup) run(ctx context.Context) (*pb.LookupResponse, error) {
	claims := l.cache.claims
	for {
		ended := claims.Ended()
		response := l.find()
		if response.Outcome != pb.LookupResponse_OUTCOME_MISS || l.ClaimName == "" {
			return response, nil
		}
		running, won := claims.Contend(l.ClaimName, shorten(l.Watcher), l.claimAge)
		if won {
			// The previous leader may have delivered between the search and the election.
			if claims.Ended() != ended {
				if response = l.find(); response.Outcome != pb.LookupResponse_OUTCOME_MISS {
					claims.End(running.Token, claim.Result{})
					return response, nil
				}
			}
			response.Outcome, response.Claim = pb.LookupResponse_OUTCOME_CLAIMED, running.Token
			return response, nil
		}
		if l.WaitMs <= 0 {
			response.Outcome = pb.LookupResponse_OUTCOME_BUSY
			return response, nil
		}
		outcome, err := l.await(ctx, running)
		if err != nil {
			return nil, err
		}
		if outcome != pb.LookupResponse_OUTCOME_MISS {
			// What was found before the wait may have been purged since.
			if response = l.find(); response.Outcome == pb.LookupResponse_OUTCOME_MISS {
				response.Outcome = outcome
			}
			return response, nil
		}
	}
}

// await returns OUTCOME_MISS if the caller should search again, and contend again if need be.
func (l *lookup) await(ctx context.Context, running *claim.Claim) (pb.LookupResponse_Outcome, error) {
	select {
	case <-running.Done:
	case <-time.After(bounded(l.WaitMs) - time.Since(l.started)):
		l.waited = time.Since(l.started)
		return pb.LookupResponse_OUTCOME_BUSY, nil
	case <-l.cache.draining:
		return 0, errDraining
	case <-ctx.Done():
		return 0, status.FromContextError(ctx.Err()).Err()
	}
	l.waited = time.Since(l.started)
	// Waiters that the leader's response cannot serve go to the backend together, not one by one.
	if entry := running.Result.Entry; running.Result.Uncacheable || entry != nil && entry.Vary == l.Vary && !l.takes(entry) {
		return pb.LookupResponse_OUTCOME_UNCACHEABLE, nil
	}
	return pb.LookupResponse_OUTCOME_MISS, nil
}

func (l *lookup) fresh(entry *pb.Entry) bool {
	// An entry with no lifetime is not fresh even for a caller whose clock is behind its writer's.
	return !entry.PurgedStale && entry.FreshUntil > max(l.now(), entry.BornAt) && !store.Unborn(entry, l.now())
}

func (l *lookup) takes(entry *pb.Entry) bool {
	return entry.Vary == l.Vary && slices.Contains(l.Variants, entry.Variant) && l.fresh(entry)
}

// find searches the running puts and then the store. A put enters the store before it stops
// running, so this order cannot miss it.
func (l *lookup) find() *pb.LookupResponse {
	running := slices.DeleteFunc(l.cache.uploads.Of(l.Key), func(u *upload.Upload) bool { return u.Idle() > l.claimAge })
	entry, vary := l.stored()
	if len(running) > 0 {
		vary = running[len(running)-1].Head.Entry.Vary
	}
	if vary != l.Vary {
		return &pb.LookupResponse{Outcome: pb.LookupResponse_OUTCOME_VARY, Vary: vary}
	}
	response := &pb.LookupResponse{Entry: entry, Vary: vary}
	if entry != nil && l.fresh(entry) {
		response.Outcome = pb.LookupResponse_OUTCOME_FRESH
		return response
	}
	for _, u := range slices.Backward(running) {
		if l.ClaimName == "" || !l.takes(u.Head.Entry) {
			continue
		}
		if entry != nil && l.WaitMs <= 0 {
			response.Outcome = pb.LookupResponse_OUTCOME_BUSY
		} else {
			response.Outcome, response.Entry = pb.LookupResponse_OUTCOME_FILLING, proto.CloneOf(u.Head.Entry)
			response.Entry.Bodies = []*pb.Body{{Size: u.Head.Size}}
		}
		break
	}
	return response
}

// stored returns an entry only if the body that the caller will use is in order.
func (l *lookup) stored() (*pb.Entry, string) {
	found, vary := l.cache.store.Lookup(l.Key, l.Vary, l.Variants, l.now())
	if found == nil || l.cache.inline(found.Entry, preferred(found.Entry, l.Encodings), l.InlineLimit) != nil {
		return nil, vary
	}
	if !found.Compressed && len(l.Encodings) > 0 {
		l.cache.copies.Offer(found.Entry)
	}
	return found.Entry, vary
}

func preferred(entry *pb.Entry, encodings []string) *pb.Body {
	for _, encoding := range encodings {
		for _, body := range entry.Bodies {
			if body.Encoding == encoding {
				return body
			}
		}
	}
	return entry.Bodies[0]
}

// inline gives a body its data if it is within the limit, and else checks that its file is there.
func (c *Cache) inline(entry *pb.Entry, body *pb.Body, limit int64) (err error) {
	if body.Size > min(limit, maxInline) {
		return c.store.CheckBody(entry, body)
	}
	body.Data, err = c.store.ReadBody(entry, body)
	return err
}

// Release implements pb.CacheServer.
func (c *Cache) Release(_ context.Context, request *pb.ReleaseRequest) (*pb.ReleaseResponse, error) {
	c.claims.End(request.Claim, claim.Result{Uncacheable: request.Uncacheable})
	return &pb.ReleaseResponse{}, nil
}
