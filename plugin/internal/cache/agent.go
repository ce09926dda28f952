package cache

import (
	"context"
	"errors"
	"net/http"
	"time"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/clock"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/key"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/link"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/logs"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/memory"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/observe"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/rpc"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/spawn"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/wire"
	"github.com/traefik-lscache/traefik-lscache/plugin/purge"
)

const (
	// Bodies up to this size travel in the lookup's reply, unless the plugin can read the files.
	inlineLimit = 256 << 10
	// A key's vary text can change between two lookups, but not for ever.
	maxVaryRounds = 3
)

// ErrDetached means that there is no agent, or that it is away.
var ErrDetached = errors.New("the agent is not attached")

func (c *Cache) current() (time.Duration, time.Duration, int64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.settings.Agent.StoreDir != "" {
		return c.settings.Agent.Timeout, c.settings.Lock.Age, 0
	}
	return c.settings.Agent.Timeout, c.settings.Lock.Age, inlineLimit
}

func (c *Cache) timeout() time.Duration {
	timeout, _, _ := c.current()
	return timeout
}

// Call makes a unary call that ends with ctx or with the lease.
func (c *Cache) Call(ctx context.Context, method string, request []byte) ([]byte, error) {
	lease := link.NewFence(c.Link, clock.Now()).Agent
	if lease == nil {
		return nil, ErrDetached
	}
	ctx, cancel := context.WithCancel(ctx)
	stop := context.AfterFunc(lease, cancel)
	reply, err := c.Link.Client.Call(ctx, method, request)
	stop()
	cancel()
	return reply, err
}

func (c *Cache) callWithin(lease context.Context, limit time.Duration, method string, request []byte) ([]byte, error) {
	reply, err := rpc.CallWithin(lease, c.Link.Client, limit, method, request)
	if err != nil {
		logFailure(lease, method, err)
	}
	return reply, err
}

func logFailure(lease context.Context, method string, cause error) {
	if lease.Err() == nil {
		logs.Errorf("%s failed: %v", method, cause)
	}
}

// Purge applies selectors at every level, and returns the number of entries that they reached.
func (c *Cache) Purge(source string, selectors []*purge.Selector) int64 {
	return c.Link.Purge(&wire.PurgeRequest{ID: link.NewID(), Selectors: selectors, Source: source})
}

// PurgeFor is Purge on behalf of a request, which the purge's record names.
func (c *Cache) PurgeFor(req *http.Request, source string, selectors []*purge.Selector) int64 {
	return c.Link.Purge(&wire.PurgeRequest{ID: link.NewID(), Selectors: selectors, Source: source, Sender: observe.Sender(req)})
}

// Query asks the agent for a visitor's entry.
type Query struct {
	Key       string
	Visitor   *key.Visitor
	Spec      *key.Spec // the agent's replaces it
	Encodings []string
	KeepData  bool // a body that comes with the reply may stay in memory

	Claim   bool // contend for the fetch if nothing fresh is found
	Private bool // as in FlightName
	Wait    time.Duration
}

// Found is the agent's answer. When it cannot be asked, the outcome is a plain miss.
type Found struct {
	Outcome int32
	Copy    *memory.Copy // nil, or an entry that is now in the memory tier if the fence held
	Claim   string
}

// Lookup asks the agent. The fence must be older than the call.
func (c *Cache) Lookup(fence *link.Fence, q *Query) *Found {
	for round := 0; round < maxVaryRounds && fence.Agent != nil; round++ {
		response := c.ask(fence, q)
		if response.Outcome != wire.OutcomeVary {
			return c.found(fence, q, response)
		}
		q.Spec = key.ParseSpec(response.Vary)
	}
	return &Found{}
}

func (c *Cache) ask(fence *link.Fence, q *Query) *wire.LookupResponse {
	timeout, claimAge, inline := c.current()
	request := &wire.LookupRequest{
		Key: q.Key, Vary: key.SpecText(q.Spec), Variants: key.Variants(q.Visitor, q.Spec),
		Now: clock.Now(), InlineLimit: inline, Encodings: q.Encodings,
	}
	if q.Claim {
		request.ClaimName = FlightName(q.Key, q.Visitor, q.Spec, q.Private)
		request.Watcher = c.Link.Watcher
		request.WaitMs = q.Wait.Milliseconds()
		request.ClaimAgeMs = claimAge.Milliseconds()
	}
	response, err := rpc.LookUp(fence.Calls, request, timeout+q.Wait)
	if err != nil {
		logFailure(fence.Agent, rpc.Lookup, err)
		return &wire.LookupResponse{}
	}
	return response
}

func (c *Cache) found(fence *link.Fence, q *Query, response *wire.LookupResponse) *Found {
	found := &Found{Outcome: response.Outcome, Claim: response.Claim}
	meta := response.Entry
	if meta == nil || meta.Subject == nil || len(meta.Bodies) == 0 {
		return found
	}
	meta.Vary = key.SpecText(q.Spec)
	entry := memory.FromAgent(meta, q.Spec)
	found.Copy = entry.Loose(q.Encodings)
	if response.Outcome != wire.OutcomeFilling {
		c.Link.Admit(fence, c.Tier, entry, q.KeepData)
	}
	return found
}

// Release gives up a claim, if there is one. With uncacheable, the waiters of other plugins all ask the backend.
func (c *Cache) Release(fence *link.Fence, claim string, uncacheable bool) {
	if claim == "" || fence.Agent == nil {
		return
	}
	request := &wire.ReleaseRequest{Claim: claim, Uncacheable: uncacheable}
	_, _ = c.callWithin(fence.Agent, c.timeout(), rpc.Release, request.Encode())
}

// Drop removes an entry from every level. superseded tells that from damage.
func (c *Cache) Drop(entry *memory.Entry, superseded bool) {
	c.Tier.Remove(entry)
	lease := c.Link.Attached()
	if !entry.Backed || lease == nil {
		return
	}
	meta := entry.Meta
	request := &wire.DropRequest{Key: meta.Subject.Key, Variant: meta.Variant, ID: meta.ID, Superseded: superseded}
	_, _ = c.callWithin(lease, c.timeout(), rpc.Drop, request.Encode())
}

// ReleaseLater is Release off the request's path.
func (c *Cache) ReleaseLater(fence *link.Fence, claim string, uncacheable bool) {
	if claim != "" {
		spawn.Go(func() { c.Release(fence, claim, uncacheable) })
	}
}

// Refresh gives an entry new metadata and headers, and uses up the claim. It returns the new entry, and
// whether that is stored, which it is not after a purge.
func (c *Cache) Refresh(fence *link.Fence, claim string, old *memory.Entry, meta *wire.Entry, header http.Header, keepData bool) (*memory.Entry, bool) {
	stored := true
	if old.Backed {
		stored = fence.Agent != nil && c.refreshAtAgent(fence, claim, meta, header)
	} else {
		c.ReleaseLater(fence, claim, false)
	}
	meta.Bodies = c.Tier.Bodies(old)
	entry := memory.NewEntry(meta, header, old.Spec)
	entry.Backed = old.Backed
	if stored && c.Link.Admit(fence, c.Tier, entry, keepData) {
		return entry, true
	}
	c.Tier.Remove(old)
	return entry, false
}

func (c *Cache) refreshAtAgent(fence *link.Fence, claim string, meta *wire.Entry, header http.Header) bool {
	request := &wire.RefreshRequest{Entry: withHeaders(meta, header), Fence: fence.Wire(), Claim: claim}
	response := &wire.RefreshResponse{}
	reply, err := c.callWithin(fence.Agent, c.timeout(), rpc.Refresh, request.Encode())
	return err == nil && response.Decode(reply) == nil && response.Stored
}

func withHeaders(meta *wire.Entry, header http.Header) *wire.Entry {
	entry := *meta
	entry.Headers = nil
	entry.Bodies = nil
	for name, values := range header {
		for _, value := range values {
			entry.Headers = append(entry.Headers, &wire.Header{Name: name, Value: []byte(value)})
		}
	}
	return &entry
}
