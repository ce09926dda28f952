package storage

import (
	"net/http"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/agentclient"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/config"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/host"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/httpx"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/lease"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/memory"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/request"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/wire"
)

// Accept returns a copy that a request has found under one of its keys and variants, or nil if it may not
// have it. Every entry passes through here, from whichever tier, and the fast path repeats only what has.
// For an entry that was stored under other settings, the copy has the lifetimes that the present ones give.
func Accept(c *Cache, r *request.Request, found *memory.Copy) *memory.Copy {
	// A redirect repeats the query that it was made for. It would drop this visitor's parameters, or lead back here.
	if found == nil || (!r.Verbatim && httpx.IsRedirect(found.Entry.Status)) {
		return nil
	}
	if found.Entry.Meta.Subject.Rule == "" && request.IsCurrent(r, r.Reader.Settings.Version, found.Entry.Version) {
		return found
	}
	return acceptOther(c, r, found)
}

func acceptOther(c *Cache, r *request.Request, found *memory.Copy) *memory.Copy {
	e := found.Entry
	var rule *config.Rule
	if name := e.Meta.Subject.Rule; name != "" {
		rule = request.RuleNamed(r, name)
		if rule == nil || rule.StoredAs != name {
			return nil
		}
	}
	// A slice has no version. It is found only through the head of its object, which has.
	if e.Meta.Part || request.IsCurrent(r, request.VersionUnder(r, rule), e.Version) {
		return found
	}
	version := request.ParseVersion(e.Version)
	if version == nil || !request.MayReach(r, version) {
		return nil
	}
	return acceptOutdated(c, &trial{request: r, rule: rule, found: found, version: version})
}

func acceptOutdated(c *Cache, t *trial) *memory.Copy {
	c.mu.Lock()
	// A router that Traefik has replaced still serves for a while, and must not undo the work of its successor.
	latest := c.settings.ReleasedSum == t.request.Reader.Settings.ReleasedSum
	unchanged := c.record.First == t.request.Reader.Settings.ReleasedSum
	c.mu.Unlock()
	if t.version.Released {
		t.cause = judgeReleased(t, unchanged)
	} else {
		t.cause = rejudge(t)
	}
	switch {
	case t.cause != "" && latest:
		// It must not return with the settings that stored it.
		c.Drop(t.found.Entry, true)
		reportLoss(c, t.cause)
	case t.cause == "" && t.version.Released:
		return t.found
	case t.cause == "":
		return renew(c, t, latest)
	}
	return nil
}

// renew returns a copy with the trial's verdict. With keep it also stores that, so that each entry is judged once.
func renew(c *Cache, t *trial, keep bool) *memory.Copy {
	old, meta, header := t.found.Entry, renewedMeta(t), renewedHeader(t)
	keep = keep && t.found.FreshUntil != 0
	if keep && old.Backed {
		renewAtAgent(c, t.request, meta, header)
	}
	meta.Bodies = c.Tier.Bodies(old)
	e := memory.NewEntry(meta, header, old.Spec)
	e.Backed = old.Backed
	renewed := memory.Loose(e, []string{t.found.Body.Encoding})
	renewed.Data = t.found.Data
	renewed.Document = t.found.Document
	renewed.Passing = !keep || !memory.Replace(c.Tier, old, e, host.Now())
	return renewed
}

// renewAtAgent looks at the entry once more, behind a fence, because a refresh would undo a stale purge that
// has come since the request found it. If it fails, the next request for the entry tries again.
func renewAtAgent(c *Cache, r *request.Request, meta *wire.Entry, header http.Header) {
	fence := lease.NewFence(c.Link, host.Now())
	if fence.Agent == nil {
		return
	}
	asked := &wire.LookupRequest{Key: meta.Subject.Key, Vary: meta.Vary, Variants: []string{meta.Variant}, Now: host.Now()}
	response, err := agentclient.LookUp(fence.Calls, asked, r.Reader.Settings.Agent.Timeout)
	if err == nil && response.Entry != nil && response.Entry.ID == meta.ID && !response.Entry.PurgedStale {
		c.refreshAtAgent(fence, "", meta, header)
	}
}

// Suits reports whether an entry that another request has found or fetched is under a key and a variant of this one.
func Suits(r *request.Request, e *memory.Entry) bool {
	for _, variant := range request.Variants(r.Visitor, e.Spec) {
		if variant == e.Meta.Variant {
			return request.HasKey(r, e.Meta.Subject.Key)
		}
	}
	return false
}
