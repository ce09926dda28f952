package storage

import (
	"time"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/agentclient"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/config"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/host"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/lease"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/memory"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/request"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/wire"
)

const (
	// Bodies up to this size travel in the lookup's reply, unless the plugin can read the files.
	inlineLimit = 256 << 10
	// A key's vary text can change between two lookups, but not for ever.
	maxVaryRounds = 3
)

// Query asks the agent for a visitor's entry.
type Query struct {
	Settings  *config.Settings
	Key       string
	Visitor   *request.Visitor
	Spec      *request.Spec // the agent's replaces it
	Encodings []string
	KeepData  bool // a body that comes with the reply may stay in memory

	Claim    bool          // contend for the fetch if nothing fresh is found
	Private  bool          // as in request.LockName
	ClaimAge time.Duration // after which a claim ends, and a body that stands still is no longer followed
	Wait     time.Duration
}

// Found is the agent's answer. When it cannot be asked, the outcome is a plain miss.
type Found struct {
	Outcome int32
	Copy    *memory.Copy // may be nil
	Claim   string
}

// LookUp asks the agent, and offers what it finds to the memory tier. The fence must be older than the call.
func LookUp(c *Cache, fence *lease.Fence, q *Query) *Found {
	found := new(Found)
	for round := 0; round < maxVaryRounds && fence.Agent != nil; round++ {
		response, err := agentclient.LookUp(fence.Calls, requestFor(c, q), c.Link.Timeout+q.Wait)
		if err != nil {
			logFailure(fence.Agent, agentclient.Lookup, err)
			break
		}
		if response.Outcome == wire.OutcomeVary {
			q.Spec = request.ParseSpec(response.Vary)
			continue
		}
		found.Outcome = response.Outcome
		found.Claim = response.Claim
		if response.Entry != nil {
			found.Copy = takeOver(c, fence, q, response)
		}
		break
	}
	return found
}

func requestFor(c *Cache, q *Query) *wire.LookupRequest {
	asked := new(wire.LookupRequest)
	asked.Key = q.Key
	asked.Vary = request.SpecText(q.Spec)
	asked.Variants = request.Variants(q.Visitor, q.Spec)
	asked.Now = host.Now()
	asked.Encodings = q.Encodings
	if q.Settings.Agent.StoreDir == "" {
		asked.InlineLimit = inlineLimit
	}
	if q.Claim {
		asked.ClaimName = request.LockName(q.Key, q.Visitor, q.Spec, q.Private)
		asked.Watcher = c.Link.Watcher
		asked.WaitMs = int64(q.Wait) / 1e6
		asked.ClaimAgeMs = int64(q.ClaimAge) / 1e6
	}
	return asked
}

func takeOver(c *Cache, fence *lease.Fence, q *Query, response *wire.LookupResponse) *memory.Copy {
	meta := response.Entry
	if meta.Subject == nil || len(meta.Bodies) == 0 {
		return nil
	}
	meta.Vary = request.SpecText(q.Spec)
	entry := memory.FromAgent(meta, q.Spec)
	found := memory.Loose(entry, q.Encodings)
	if found.Passing = response.Outcome == wire.OutcomeFilling || !earnsPlace(c, entry); !found.Passing {
		lease.Admit(c.Link, fence, c.Tier, entry, q.KeepData)
	}
	return found
}

// earnsPlace lets an entry push another out of the memory tier only if it was last looked up so recently
// that keeping it would have paid. Otherwise a long tail would only churn the tier.
func earnsPlace(c *Cache, entry *memory.Entry) bool {
	rivals := int64(memory.Rivals(c.Tier, entry))
	if rivals == 0 {
		return true
	}
	c.mu.Lock()
	c.lookups++
	last := Recall(c.lookedUp, entry.Meta.ID)
	Note(c.lookedUp, entry.Meta.ID, c.lookups)
	earned := last != 0 && c.lookups-last <= rivals
	c.mu.Unlock()
	return earned
}
