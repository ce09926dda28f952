package storage

import (
	"context"
	"errors"
	"net/http"
	"time"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/agentclient"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/host"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/lease"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/memory"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/wire"
	"github.com/traefik-lscache/traefik-lscache/plugin/purge"
)

// ErrDetached means that there is no agent, or that it is away.
var ErrDetached = errors.New("the agent is not attached")

// Call makes a unary call that ends with ctx or with the lease.
func (c *Cache) Call(ctx context.Context, method string, request []byte) ([]byte, error) {
	lease := lease.NewFence(c.Link, host.Now()).Agent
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
	reply, err := agentclient.CallWithin(lease, c.Link.Client, limit, method, request)
	if err != nil {
		logFailure(lease, method, err)
	}
	return reply, err
}

func logFailure(lease context.Context, method string, cause error) {
	if lease.Err() == nil {
		host.Errorf("%s failed: %v", method, cause)
	}
}

// Purge applies selectors at every level, and returns the number of entries that they reached.
func (c *Cache) Purge(source string, selectors []*purge.Selector) int64 {
	return c.Link.Purge(&wire.PurgeRequest{ID: lease.NewID(), Selectors: outgoing(c, selectors), Source: source})
}

// Release gives up a claim, if there is one. With uncacheable, the waiters of other plugins all ask the backend.
func (c *Cache) Release(fence *lease.Fence, claim string, uncacheable bool) {
	if claim == "" || fence.Agent == nil {
		return
	}
	request := &wire.ReleaseRequest{Claim: claim, Uncacheable: uncacheable}
	_, _ = c.callWithin(fence.Agent, c.Link.Timeout, agentclient.Release, request.Encode())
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
	_, _ = c.callWithin(lease, c.Link.Timeout, agentclient.Drop, request.Encode())
}

// ReleaseLater is Release off the request's path.
func (c *Cache) ReleaseLater(fence *lease.Fence, claim string, uncacheable bool) {
	if claim != "" {
		host.Go(func() { c.Release(fence, claim, uncacheable) })
	}
}

// Refresh gives an entry new metadata and headers, and uses up the claim. It returns the new entry, and
// whether that is stored, which it is not after a purge.
func (c *Cache) Refresh(fence *lease.Fence, claim string, old *memory.Entry, meta *wire.Entry, header http.Header, keepData bool) (*memory.Entry, bool) {
	stored := true
	if old.Backed {
		stored = fence.Agent != nil && c.refreshAtAgent(fence, claim, meta, header)
	} else {
		c.ReleaseLater(fence, claim, false)
	}
	meta.Bodies = c.Tier.Bodies(old)
	entry := memory.NewEntry(meta, header, old.Spec)
	entry.Backed = old.Backed
	if stored && lease.Admit(c.Link, fence, c.Tier, entry, keepData) {
		return entry, true
	}
	c.Tier.Remove(old)
	return entry, false
}

func (c *Cache) refreshAtAgent(fence *lease.Fence, claim string, meta *wire.Entry, header http.Header) bool {
	request := &wire.RefreshRequest{Entry: withHeaders(meta, header), Fence: lease.OnWire(fence), Claim: claim}
	response := &wire.RefreshResponse{}
	reply, err := c.callWithin(fence.Agent, c.Link.Timeout, agentclient.Refresh, request.Encode())
	return err == nil && response.Decode(reply) == nil && response.Stored
}

func withHeaders(meta *wire.Entry, header http.Header) *wire.Entry {
	entry := *meta
	entry.Bodies = nil
	entry.Headers = make([]*wire.Header, 0, len(header))
	var line *wire.Header
	for name, values := range header {
		for _, value := range values {
			line = new(wire.Header)
			line.Name = name
			line.Value = []byte(value)
			entry.Headers = append(entry.Headers, line)
		}
	}
	return &entry
}
