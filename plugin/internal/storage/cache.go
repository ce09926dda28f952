package storage

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/config"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/host"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/lease"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/memory"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/stats"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/warm"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/wire"
)

// This file is the state of one middleware that outlives Traefik's reloads: its memory tier and
// its link to the agent.

// Traefik ends a handler's context before the next one exists, and while it still serves. So a cache
// without handlers is kept this long.
const linger = 2 * time.Minute

// Cache is shared by all routers that use one middleware.
type Cache struct {
	Fragments *int64 // ESI fragments from the memory tier since the last report, counted atomically

	SpeaksLiteSpeed *int32 // 1 once a backend has, set atomically
	CallKey         *int   // its value in a context marks a call of the backend by this cache

	SiteRules *SiteRules

	Tier *memory.Tier
	Link *lease.Link
	// Observer is the link's, or without an agent one that the manager API reads.
	Observer *stats.Observer
	Warm     *warm.Keeper

	// ChangedAt is when the settings or the rules last changed, read and set atomically.
	ChangedAt *int64
	// Fetches has the numbers of running and of queued fetches, likewise. Both are 0 without maxFetches.
	FetchesRunning, FetchesQueued *int64
	// Life ends when no router uses the cache any more.
	Life context.Context
	end  context.CancelFunc

	succession succession

	name     string
	identity string
	member   *lease.Member
	started  int64

	// Guarded by the registry's lock.
	handlers    int
	retire      *host.Timer
	stopWarming context.CancelFunc // nil unless the keeper runs

	mu        sync.Mutex // guards all below
	settings  *config.Settings
	record    *config.Record // of those settings
	overrides map[string]*wire.RuleChange
	rules     []*config.Rule // the configured ones with the overrides applied
	informed  bool           // the agent has had its chance to send overrides
	lookedUp  *Recent        // by id: lookups at the latest of an entry
	lookups   int64          // of entries for which the tier had no room
	counts    map[string]*tally
}

var (
	registryLock sync.Mutex
	caches       = map[string]*Cache{}
	links        = map[string]*lease.Link{} // by identity
	latestLinks  = map[string]*lease.Link{} // by middleware: the one with an agent that it was last opened on
)

// Open returns the middleware's cache, which lives at least as long as ctx. It never blocks on the agent.
func Open(ctx context.Context, name string, s *config.Settings) (*Cache, error) {
	registryLock.Lock()
	defer registryLock.Unlock()
	identity := ""
	if s.Agent.Network != "" {
		identity = s.Agent.Identity
	}
	c := caches[identity+"\n"+name]
	if c == nil {
		l, err := linkFor(identity, s)
		if err != nil {
			return nil, err
		}
		c = newCache(name, identity, l, s)
		caches[identity+"\n"+name] = c
	}
	// A cache without an agent will miss the purges that are made from now on, and may yet be opened again.
	if earlier := caches["\n"+name]; earlier != nil && earlier != c {
		earlier.Tier.Clear()
	}
	c.configure(s)
	shareQuota()
	keepWarm(c, s.KeepWarm)
	useLink(c)
	c.handlers++
	if c.retire != nil {
		c.retire.Stop()
	}
	host.OnDone(ctx, func() { c.leave() })
	return c, nil
}

func linkFor(identity string, s *config.Settings) (*lease.Link, error) {
	if l := links[identity]; l != nil {
		return l, nil
	}
	l, err := lease.New(&s.Agent)
	if err != nil {
		return nil, err
	}
	links[identity] = l
	return l, nil
}

// useLink hands the purges that a middleware queued under other settings to its present link.
func useLink(c *Cache) {
	earlier := latestLinks[c.name]
	if earlier == c.Link || c.Link.Client == nil {
		return
	}
	if earlier != nil {
		earlier.Bequeath(c.Link)
	}
	latestLinks[c.name] = c.Link
	c.Link.Start()
}

func newCache(name, identity string, l *lease.Link, s *config.Settings) *Cache {
	life, end := context.WithCancel(context.Background())
	c := &Cache{
		Fragments:       new(int64),
		SiteRules:       newSiteRules(),
		SpeaksLiteSpeed: new(int32), CallKey: new(int),
		name: name, Tier: memory.NewTier(limitsOf(s)), Link: l, Observer: observerOf(l), Life: life, end: end,
		ChangedAt: new(int64), FetchesRunning: new(int64), FetchesQueued: new(int64),
		identity: identity, started: time.Now().UnixMilli(), settings: s,
		lookedUp: NewRecent(), counts: map[string]*tally{},
	}
	c.Warm = warm.NewKeeper(warm.Limits{})
	c.succession.reported = map[string]bool{}
	c.member = &lease.Member{
		Warm:     c.Warm,
		Name:     name,
		Tier:     c.Tier,
		Idle:     func() bool { return idle(c) },
		Report:   func(report *wire.Report) { c.report(report) },
		SetRules: func(overrides map[string]*wire.RuleChange) { c.override(overrides) },
	}
	l.Join(c.member)
	return c
}

// Name returns Traefik's name for the middleware.
func (c *Cache) Name() string {
	return c.name
}

func limitsOf(s *config.Settings) memory.Limits {
	return memory.Limits{Bytes: s.Memory, Entries: s.MemoryEntries, ObjectSize: s.MemoryObjectSize, Variants: s.MaxVariants}
}

func (c *Cache) configure(s *config.Settings) {
	c.Tier.SetLimits(limitsOf(s))
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.settings != s {
		atomic.StoreInt64(c.ChangedAt, host.Now())
		c.settings = s
		c.succession.reported = map[string]bool{}
		c.applyOverrides()
	}
}

func (c *Cache) leave() {
	registryLock.Lock()
	defer registryLock.Unlock()
	c.handlers--
	if c.handlers == 0 {
		c.retire = host.After(linger, func() { c.close() })
	}
}

// close leaves a tier that takes nothing, because no purge will reach it any more.
func (c *Cache) close() {
	registryLock.Lock()
	defer registryLock.Unlock()
	if c.handlers > 0 || caches[c.identity+"\n"+c.name] != c {
		return
	}
	delete(caches, c.identity+"\n"+c.name)
	keepWarm(c, config.KeepWarm{})
	c.Tier.Clear()
	c.Tier.SetLimits(memory.Limits{})
	shareQuota()
	c.Link.Leave(c.member)
	c.end()
	host.Go(func() { closeLink(c.identity) })
}

// closeLink comes back to a link that has no member but still has purges to deliver.
func closeLink(identity string) {
	registryLock.Lock()
	defer registryLock.Unlock()
	l := links[identity]
	if l == nil || !l.Unused() {
		return
	}
	if !l.Close() {
		host.After(linger, func() { closeLink(identity) })
		return
	}
	delete(links, identity)
	for name, latest := range latestLinks {
		if latest == l {
			delete(latestLinks, name)
		}
	}
}
