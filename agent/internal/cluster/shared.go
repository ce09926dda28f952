package cluster

// Purges do not search the shared tier. Each entry there carries the position up to which its
// writer had applied the log when it stored the entry, and a reader takes the entry only if no
// purge since then matches it. So an entry that arrives late, or that outlives a purge in Redis,
// cannot come back.

import (
	"context"
	"crypto/rand"
	"encoding/hex"
	"slices"
	"sync/atomic"
	"time"

	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	"github.com/traefik-lscache/traefik-lscache/agent/internal/store"
	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

const (
	// fetchTimeout is the most that a slow Redis adds to a miss.
	fetchTimeout = 250 * time.Millisecond
	maxOffers    = 1024
	// maxBuffered bounds the bodies that are held for sharing. Past it, entries are not shared.
	maxBuffered = 32 << 20
	// maxPending is how long the outbox may be before checking it costs more than a fetch saves.
	maxPending = 256
)

// offer is a stored entry, as one PutRequest, and the position up to which no purge matches it.
type offer struct {
	put   *pb.PutRequest
	clean position
}

type sharedTier struct {
	node     *Node
	offers   chan offer
	buffered atomic.Int64
}

// Lookup asks the shared tier on behalf of the one caller that would fetch from the backend.
func (n *Node) Lookup(ctx context.Context, request *pb.LookupRequest) (*pb.LookupResponse, error) {
	n.trust.enforce()
	response, err := n.local.Lookup(ctx, request)
	outcome := response.GetOutcome()
	missed := err == nil && (outcome == pb.LookupResponse_OUTCOME_MISS || outcome == pb.LookupResponse_OUTCOME_CLAIMED)
	if !missed || n.shared == nil || !n.settled.Load() {
		return response, err
	}
	if n.shared.adopt(ctx, request, response) {
		return n.local.Lookup(ctx, request)
	}
	if ctx.Err() != nil {
		// The caller will never learn of the claim.
		_, _ = n.local.Release(ctx, &pb.ReleaseRequest{Claim: response.GetClaim()})
		return nil, status.FromContextError(ctx.Err()).Err()
	}
	return response, nil
}

// adopt copies an entry from the shared tier into the local store, and reports whether it did.
func (s *sharedTier) adopt(ctx context.Context, request *pb.LookupRequest, local *pb.LookupResponse) bool {
	ctx, cancel := context.WithTimeout(ctx, fetchTimeout)
	defer cancel()
	found, tip, err := s.node.link.fetchShared(ctx, request)
	if err != nil {
		s.node.log.Debug("cannot read the shared tier", "error", s.node.link.explain(err))
	}
	if found == nil || !s.serves(ctx, found.put.GetHead().GetEntry(), request, local) {
		return false
	}
	head := found.put.GetHead()
	if head.Fence = s.node.vouch(ctx, head.GetEntry().GetSubject(), found.clean, tip); head.Fence == nil {
		return false
	}
	var id [16]byte
	_, _ = rand.Read(id[:]) // it never fails
	head.Entry.Id, head.Claim = hex.EncodeToString(id[:]), local.GetClaim()
	stored, err := s.node.local.Store(ctx, head, found.put.GetData())
	return stored && err == nil
}

// serves reports whether a shared entry is fresh, and better than what the local store has.
func (s *sharedTier) serves(ctx context.Context, entry *pb.Entry, request *pb.LookupRequest, local *pb.LookupResponse) bool {
	now := request.GetNow()
	if now == 0 {
		now = time.Now().UnixMilli()
	}
	if entry.GetSubject().GetKey() != request.GetKey() || entry.GetFreshUntil() <= now || store.Unborn(entry, now) ||
		local.GetEntry() != nil && local.GetEntry().GetBornAt() >= entry.GetBornAt() {
		return false
	}
	if entry.GetVary() == request.GetVary() {
		return slices.Contains(request.GetVariants(), entry.GetVariant())
	}
	// An entry with other vary text teaches it to an agent that has nothing under the key.
	probe, err := s.node.local.Lookup(ctx, &pb.LookupRequest{Key: request.GetKey(), Vary: entry.GetVary(), Now: now})
	return err == nil && probe.GetOutcome() == pb.LookupResponse_OUTCOME_MISS
}

// vouch returns a fence for storing a subject that was clean at a position, or nil if a purge may
// have matched it since. It first waits to have read the log up to the tip.
func (n *Node) vouch(ctx context.Context, subject *pb.Subject, clean position, tip uint64) *pb.Fence {
	n.mu.Lock()
	for n.position.Sequence < tip {
		if n.moved == nil {
			n.moved = make(chan struct{})
		}
		moved := n.moved
		n.mu.Unlock()
		select {
		case <-moved:
		case <-ctx.Done():
			return nil
		}
		n.mu.Lock()
	}
	// A Redis that restarted may have kept an entry and lost the purge of it.
	if n.history == nil || clean.Server != n.position.Server || n.outbox.length() > maxPending {
		n.mu.Unlock()
		return nil
	}
	// Each purge is in the history, in the outbox, or behind the fence.
	fence, past, pending := n.local.Fence(), *n.history, n.outbox.pending()
	n.mu.Unlock()

	for _, payload := range pending {
		if matches, _ := matcherOf(payload); matches(subject) {
			return nil
		}
	}
	if !past.spares(subject, clean) {
		return nil
	}
	return fence
}

// Drop also takes out of the shared tier an entry that a later response has superseded.
func (n *Node) Drop(ctx context.Context, request *pb.DropRequest) (*pb.DropResponse, error) {
	if n.shared != nil && request.GetSuperseded() && n.connected.Load() {
		ctx, cancel := context.WithTimeout(ctx, fetchTimeout)
		defer cancel()
		if _, err := n.link.run(ctx, unshareScript, sharedField(request.GetKey(), request.GetVariant())); err != nil {
			n.log.Debug("cannot remove an entry from the shared tier", "error", n.link.explain(err))
		}
	}
	return n.local.Drop(ctx, request)
}

// Put also offers the entry to the shared tier, in the background.
func (n *Node) Put(stream pb.Cache_PutServer) error {
	if n.shared == nil || !n.connected.Load() {
		return n.local.Put(stream)
	}
	tapped := &tappedPut{Cache_PutServer: stream, tier: n.shared}
	defer tapped.abandon()
	return n.local.Put(tapped)
}

// tappedPut keeps a copy of a put as it passes.
type tappedPut struct {
	pb.Cache_PutServer
	tier  *sharedTier
	offer offer // put is nil if the entry is not to be shared
	begun bool
}

// Private entries stay on the agent that stored them. Slices are too large, and an entry that
// lapses when unused would be revived by each fetch.
func shareable(head *pb.PutHead, limit int64) bool {
	entry := head.GetEntry()
	return entry != nil && entry.GetSubject().GetClient() == "" && !entry.GetPart() && entry.GetSlicing() == nil &&
		entry.GetInactiveMs() == 0 && entry.GetFreshUntil() > entry.GetBornAt() && head.GetSize() <= limit
}

func (t *tappedPut) Recv() (*pb.PutRequest, error) {
	request, err := t.Cache_PutServer.Recv()
	if err != nil {
		return nil, err
	}
	node, limit := t.tier.node, t.tier.node.link.config.sharedObjectSize
	if head := request.GetHead(); !t.begun && shareable(head, limit) {
		t.offer.put = &pb.PutRequest{Head: &pb.PutHead{Entry: proto.CloneOf(head.GetEntry()), Size: -1, MaxVariants: head.GetMaxVariants()}}
	}
	t.begun = true
	put := t.offer.put
	if put == nil {
		return request, nil
	}
	put.Data = append(put.Data, request.GetData()...)
	if t.tier.buffered.Add(int64(len(request.GetData()))) > maxBuffered || int64(len(put.Data)) > limit {
		t.abandon()
	}
	// Taken before the commit, which fails if one of the purges so far matches.
	if request.GetCommit() {
		node.mu.Lock()
		t.offer.clean = node.position
		node.mu.Unlock()
	}
	return request, nil
}

func (t *tappedPut) Send(response *pb.PutResponse) error {
	if response.GetStored() != nil && t.offer.put != nil {
		select {
		case t.tier.offers <- t.offer:
			t.offer.put = nil
		default:
		}
	}
	return t.Cache_PutServer.Send(response)
}

func (t *tappedPut) abandon() {
	t.tier.buffered.Add(-int64(len(t.offer.put.GetData())))
	t.offer.put = nil
}

func (s *sharedTier) upload() {
	node := s.node
	for {
		select {
		case next := <-s.offers:
			if node.connected.Load() {
				if err := node.link.share(node.ctx, next); err != nil {
					node.log.Debug("cannot write the shared tier", "error", node.link.explain(err))
				}
			}
			s.buffered.Add(-int64(len(next.put.GetData())))
		case <-node.ctx.Done():
			return
		}
	}
}
