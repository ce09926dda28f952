// Package link keeps memory tiers coherent with an agent.
//
// A link is attached while it holds a lease: the agent then answers no purge before this link has
// applied it. Otherwise it is detached: it reads nothing from the agent, keeps new entries for a few
// seconds only, and queues its purges. Each change between the two empties the tiers and voids every
// fence. A link without an agent only fences its tiers against their own purges.
package link

import (
	"context"
	"crypto/rand"
	"encoding/hex"
	"math"
	"sync"
	"time"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/clock"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/logs"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/memory"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/rpc"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/settings"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/spawn"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/wire"
	"github.com/traefik-lscache/traefik-lscache/plugin/purge"
)

// Requests wait this long for a link that is about to attach, instead of missing a warm store.
const settleTime = 500 * time.Millisecond

// Member is one middleware's cache, as the link sees it.
type Member struct {
	Name     string
	Tier     *memory.Tier
	Report   func(report *wire.Report)                   // adds what happened since the last call
	SetRules func(overrides map[string]*wire.RuleChange) // by rule name
}

// Link is shared by all middlewares that name the same agent.
type Link struct {
	Client  *rpc.Client // nil without an agent
	Watcher string

	address string
	life    context.Context
	end     context.CancelFunc

	mu        sync.Mutex // guards all below; taken before a tier's lock
	members   []*Member  // replaced, never changed
	session   *session   // nil until the agent has said welcome
	attached  bool
	era       int // counts the changes of attached
	settled   *spawn.Event
	leaseless bool // the latest session has had no lease
	rules     map[string]*wire.RuleChange

	history      []*wire.PurgeRequest // a ring of the latest purges
	purges       int                  // how many there have been
	forgotten    int                  // how many of them have left the ring
	historyBytes int
	queue        map[string]*purge.Selector
	encoded      map[string][]*wire.Body // the latest Encoded events, which can overtake their entries
}

// New returns a link that connects in the background.
func New(agent *settings.Agent) (*Link, error) {
	life, end := context.WithCancel(context.Background())
	l := &Link{
		Watcher: NewID(), address: agent.Address, life: life, end: end,
		history: make([]*wire.PurgeRequest, historySize),
		queue:   map[string]*purge.Selector{},
		rules:   map[string]*wire.RuleChange{},
		encoded: map[string][]*wire.Body{},
	}
	if agent.Network == "" {
		return l, nil
	}
	client, err := rpc.New(agent)
	if err != nil {
		end()
		return nil, err
	}
	l.Client = client
	l.expectAttach()
	spawn.Go(func() { l.keepConnected() })
	return l, nil
}

// NewID returns 32 random hexadecimal digits.
func NewID() string {
	random := make([]byte, 16)
	_, _ = rand.Read(random)
	return hex.EncodeToString(random)
}

// Join adds a member.
func (l *Link) Join(member *Member) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.members = append(l.members[:len(l.members):len(l.members)], member)
	member.SetRules(l.rulesOf(member))
	l.trustTiers()
}

// Leave removes a member, and closes the link if that was the last and no purge is left to deliver.
// It reports whether the link is closed.
func (l *Link) Leave(member *Member) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	var rest []*Member
	for _, other := range l.members {
		if other != member {
			rest = append(rest, other)
		}
	}
	l.members = rest
	if len(rest) > 0 || len(l.queue) > 0 {
		return false
	}
	l.end()
	return true
}

func (l *Link) currentMembers() []*Member {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.members
}

func (l *Link) expectAttach() {
	settled := spawn.NewEvent()
	l.settled = settled
	spawn.After(settleTime, func() { settled.Fire() })
}

// Attached returns a context that ends with the lease, or nil if the link is detached.
func (l *Link) Attached() context.Context {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.checkLease()
	if !l.attached {
		return nil
	}
	return l.session.ctx
}

// checkLease does not rely on a timer, which may be late in a process that was paused.
func (l *Link) checkLease() {
	if l.attached && time.Until(l.session.leaseEnd) <= 0 {
		logs.Errorf("the agent at %s has not renewed the lease; caching in memory only, for seconds at a time", l.address)
		l.detach(l.session)
	}
}

// detach ends a session, if it is still the current one.
func (l *Link) detach(s *session) {
	s.cancel()
	if l.session != s {
		return
	}
	l.session = nil
	l.setAttached(false)
}

// attachIfReady needs both a lease and an empty queue: the agent still has what the queue purges.
func (l *Link) attachIfReady(s *session) {
	if l.session != s || !s.replayed || time.Until(s.leaseEnd) <= 0 {
		return
	}
	if !l.attached {
		// The agent counts a plugin as attached from its first report.
		spawn.Go(func() { l.report(s) })
	}
	l.setAttached(true)
	l.settled.Fire()
}

func (l *Link) setAttached(attached bool) {
	if l.attached != attached {
		l.attached = attached
		l.era++
		for _, member := range l.members {
			member.Tier.Clear()
		}
	}
	l.trustTiers()
}

// trustTiers gives the tiers the lease in calendar time, so that a hit reads one clock only.
func (l *Link) trustTiers() {
	until := int64(math.MaxInt64)
	if l.attached {
		until = clock.Now() + time.Until(l.session.leaseEnd).Milliseconds()
		l.session.trustedUntil = until
	}
	for _, member := range l.members {
		member.Tier.TrustUntil(until)
	}
}
