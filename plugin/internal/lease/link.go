// Package lease keeps memory tiers coherent with an agent. A link is in one of four states:
//
//	attached  it has a lease and uses the agent, which answers no purge before this link has applied it
//	lapsed    it is attached, but its lease has run out: memory is closed until the agent renews it or is given up
//	trusting  it has lost the agent but not yet the lease, so it serves from memory and queues its purges
//	doubting  it has no lease: old entries serve only when the backend fails, and new ones for a few seconds
//
// Attaching empties the tiers. That and doubt void every fence. A link without an agent
// only fences its tiers against their own purges.
package lease

import (
	"context"
	"crypto/rand"
	"encoding/hex"
	"sync"
	"time"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/agentclient"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/config"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/host"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/memory"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/stats"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/warm"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/wire"
	"github.com/traefik-lscache/traefik-lscache/plugin/purge"
)

// Member is one middleware's cache, as the link sees it.
type Member struct {
	Name     string
	Tier     *memory.Tier
	Warm     *warm.Keeper                                // may be nil
	Idle     func() bool                                 // reports cheaply that Report would add nothing new; may be nil
	Report   func(report *wire.Report)                   // adds what happened since the last call
	SetRules func(overrides map[string]*wire.RuleChange) // by rule name

	Use  *wire.MemoryUse // as last reported; for Idle and Report alone
	rest int             // how many reports it sits out
}

// Link is shared by all middlewares that name the same agent in the same way.
type Link struct {
	Timeout  time.Duration       // agentTimeout
	Client   *agentclient.Client // nil without an agent
	Watcher  string
	Observer *stats.Observer // nil without an agent

	address   string
	file      *queueFile // nil: the queue is in memory only
	life      context.Context
	end       context.CancelFunc
	started   sync.Once
	reporting sync.Mutex

	mu       sync.Mutex     // guards all below; taken before a tier's lock
	members  []*Member      // replaced, never changed
	tiers    []*memory.Tier // theirs, likewise
	followed bool           // the tiers were last told that some site is followed
	roster   int            // counts the changes of members
	named    map[string]*Member
	rules    map[string]map[string]*wire.RuleChange // by middleware, then by rule

	session   *session // nil until the agent has said welcome
	attached  bool
	trusting  bool // also while attached
	era       int  // rises when every fence becomes void
	settled   *host.Event
	renewal   *host.Event // nil unless the lease has lapsed
	leaseless bool        // the latest session has not attached

	terms        *wire.Terms
	lease        time.Duration
	leaseEnd     time.Time
	graceEnd     time.Time // a lease that is renewed without attaching ends here
	trustedUntil int64     // as the tiers were last told: leaseEnd in calendar time, or the deadline of a walk
	epoch        string    // these two name the latest event that has come
	sequence     uint64
	skewMs       int64

	walking  *backlog // nil unless the tiers are being walked for the agent's purges
	unwalked *backlog // the events that have come since that began, or nil

	rejection string // why the agent last refused this link's token, or ""

	history      []*wire.PurgeRequest // a ring of the latest purges
	purges       int                  // how many there have been
	forgotten    int                  // how many of them have left the ring
	historyBytes int
	encoded      map[string][]*wire.Body // the latest Encoded events, which can overtake their entries

	queue    map[string]*purge.Selector
	replayed *host.Event                         // of the present queue
	heirs    map[string]func(*wire.PurgeRequest) // by watcher
	unechoed map[string]bool                     // by id: invalidations on their way; true: overdue
	overdue  int
}

// New returns a link that has yet to Start.
func New(agent *config.Agent) (*Link, error) {
	life, end := context.WithCancel(context.Background())
	l := &Link{
		Watcher: NewID(), address: agent.Address, Timeout: agent.Timeout, life: life, end: end,
		terms:    &wire.Terms{},
		history:  make([]*wire.PurgeRequest, historySize),
		named:    map[string]*Member{},
		rules:    map[string]map[string]*wire.RuleChange{},
		encoded:  map[string][]*wire.Body{},
		queue:    map[string]*purge.Selector{},
		replayed: host.NewEvent(),
		heirs:    map[string]func(*wire.PurgeRequest){},
		unechoed: map[string]bool{},
	}
	if agent.Network == "" {
		return l, nil
	}
	client, err := agentclient.New(agent)
	if err != nil {
		end()
		return nil, err
	}
	l.Client = client
	l.Observer = stats.New(agent.StoreDir)
	l.file = newQueueFile(agent, l.Watcher)
	l.expectAttach()
	addKin(l)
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
	l.members = append(l.members, member) // a reader of the old slice does not see past its end
	l.tiers = append(l.tiers, member.Tier)
	l.roster++
	l.named[member.Name] = member
	member.Use = &wire.MemoryUse{}
	member.SetRules(l.rules[member.Name])
	if l.trusting {
		member.Tier.TrustUntil(l.trustedUntil)
	}
}

// Start connects, if the link has an agent and has not done so. Members and inherited purges come first.
func (l *Link) Start() {
	if l.Client != nil {
		l.started.Do(func() { host.Go(func() { l.keepConnected() }) })
	}
}

// Leave removes a member.
func (l *Link) Leave(member *Member) {
	l.mu.Lock()
	defer l.mu.Unlock()
	var members []*Member
	var tiers []*memory.Tier
	for _, other := range l.members {
		if other != member {
			members = append(members, other)
			tiers = append(tiers, other.Tier)
		}
	}
	l.members = members
	l.tiers = tiers
	delete(l.named, member.Name)
	l.roster++
}

// Unused reports whether the link has no member.
func (l *Link) Unused() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return len(l.members) == 0
}

// Close ends the link, unless it has purges that no other will deliver. It reports whether it did.
func (l *Link) Close() bool {
	l.mu.Lock()
	needed := len(l.queue) > 0 && len(l.heirs) == 0
	l.mu.Unlock()
	if needed {
		return false
	}
	l.end()
	removeKin(l)
	return true
}

// Attached returns a context that ends when the link loses the agent, or nil if it is not attached.
func (l *Link) Attached() context.Context {
	l.mu.Lock()
	defer l.mu.Unlock()
	checkLease(l)
	if !l.attached {
		return nil
	}
	return l.session.ctx
}
