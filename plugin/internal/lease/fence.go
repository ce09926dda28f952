package lease

import (
	"context"
	"time"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/agentclient"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/host"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/memory"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/wire"
	"github.com/traefik-lscache/traefik-lscache/plugin/purge"
)

const (
	historySize      = 4096
	maxHistoryBytes  = 1 << 20
	selectorOverhead = 200
	// A link without a lease may miss other Traefiks' purges, so it doubts its entries after this long.
	detachedLifeMs = 5000
)

// Fence marks the moment before a response was asked for. A purge after it may be about a change
// that the response does not show, so what such a purge matches is not stored or shared.
type Fence struct {
	// Reviewed says that the lease seemed to have run out, so the memory tier may hold more than an earlier look found.
	Reviewed bool

	// Agent ends when the link loses the agent. It is nil if the store is not to be used.
	Agent context.Context
	Calls *agentclient.Session // set with Agent, and ends with it

	at       int64
	ownPurge string
	epoch    string
	sequence uint64
	era      int
	purges   int
	lapsed   bool // it was taken while the lease had lapsed, when purges that have returned may not have come yet

	// The purges up to checked are known not to match subject.
	subject *purge.Subject
	checked int
}

// OnWire returns the fence for the agent.
func OnWire(f *Fence) *wire.Fence {
	return &wire.Fence{Epoch: f.epoch, Sequence: f.sequence, OwnPurge: f.ownPurge}
}

// NewFence marks the present. now is the caller's calendar time.
func NewFence(l *Link, now int64) *Fence {
	f := new(Fence)
	l.mu.Lock()
	if l.trusting && now >= l.trustedUntil {
		l.reviewLease()
		f.Reviewed = true
	}
	if !l.attached && l.settled != nil {
		l.awaitAttach()
	}
	f.at = now
	f.era = l.era
	f.purges = l.purges
	f.lapsed = l.renewal != nil || (l.trusting && now >= l.trustedUntil)
	if l.attached && l.overdue == 0 {
		f.Agent = l.session.ctx
		f.Calls = l.session.calls
		f.epoch = l.epoch
		f.sequence = l.sequence
	}
	l.mu.Unlock()
	return f
}

func (l *Link) awaitAttach() {
	settled := l.settled
	l.mu.Unlock()
	settled.Wait(context.Background())
	l.mu.Lock()
}

// reviewLease tells a lease that has run out from a calendar clock that has jumped.
func (l *Link) reviewLease() {
	checkLease(l)
	if l.renewal != nil {
		// If the lapse goes on, the request still asks the agent, which checks the fence by its own history.
		l.awaitRenewal()
	} else if l.trusting && (l.walking == nil || time.Until(l.walking.deadline) > 0) {
		l.trustTiers()
	}
}

// remember keeps the newest purge whatever its size.
func (l *Link) remember(request *wire.PurgeRequest) {
	l.historyBytes += weigh(request)
	for l.forgotten < l.purges && (l.purges-l.forgotten == historySize || l.historyBytes > maxHistoryBytes) {
		l.historyBytes -= weigh(l.history[l.forgotten%historySize])
		l.history[l.forgotten%historySize] = &wire.PurgeRequest{}
		l.forgotten++
	}
	l.history[l.purges%historySize] = request
	l.purges++
}

func weigh(request *wire.PurgeRequest) int {
	size := 0
	for _, selector := range request.Selectors {
		size += selectorOverhead + len(selector.Value)
	}
	return size
}

// Excuse names the purge that the response itself carries, which does not count against it.
func (l *Link) Excuse(f *Fence, purgeID string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	f.ownPurge = purgeID
}

// Holds reports whether no purge since the fence matches the subject.
func Holds(l *Link, f *Fence, subject *purge.Subject) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return holds(l, f, subject)
}

func holds(l *Link, f *Fence, subject *purge.Subject) bool {
	checkLease(l)
	// During a lapse, the history may lack a purge that has returned.
	if l.renewal != nil && !l.awaitRenewal() {
		return false
	}
	if f.subject != subject {
		f.subject = subject
		f.checked = f.purges
	}
	if f.era != l.era || f.checked < l.forgotten {
		return false
	}
	for f.checked < l.purges {
		if request := l.history[f.checked%historySize]; (f.ownPurge == "" || request.ID != f.ownPurge) && matches(request, subject) {
			return false
		}
		f.checked++
	}
	return true
}

func matches(request *wire.PurgeRequest, subject *purge.Subject) bool {
	for _, selector := range request.Selectors {
		if selector.Matches(subject) {
			return true
		}
	}
	return false
}

// Admit puts an entry in a tier if the fence holds, and reports whether it does.
//
// A purge enters the history under the link's lock and only then walks the tiers. So an entry is
// either refused here, or in its tier in time for that walk.
func Admit(l *Link, f *Fence, tier *memory.Tier, entry *memory.Entry, keepData bool) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if !holds(l, f, entry.Meta.Subject) {
		return false
	}
	now := host.Now()
	if l.Client != nil && !l.trusting {
		entry.DoubtFrom(f.at + detachedLifeMs)
	}
	if memory.Put(tier, entry, keepData, now) && l.encoded[entry.Meta.ID] != nil {
		tier.AddEncoded(entry.Meta.ID, l.encoded[entry.Meta.ID])
	}
	return true
}
