package link

import (
	"context"
	"fmt"
	"time"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/logs"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/rpc"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/wire"
	"github.com/traefik-lscache/traefik-lscache/plugin/purge"
)

const (
	maxQueued   = 4096
	replayBatch = 256
	// The agent may have to wait out another watcher's lease. A frozen agent ends the call sooner,
	// by costing this link its own.
	purgeTimeout = 15 * time.Second
)

// Purge returns once the purge holds everywhere or, with the agent away, once it holds here and is
// queued. It returns the number of entries reached.
func (l *Link) Purge(request *wire.PurgeRequest) int64 {
	count := l.apply(request)
	if l.Client == nil {
		return count
	}
	s := l.sessionOrQueue(request)
	if s == nil {
		return count
	}
	stored, err := l.send(s, request)
	if err != nil {
		logs.Errorf("a purge did not reach the agent at %s and is queued: %v", l.address, err)
		l.requeue(request.Selectors)
	}
	return count + stored
}

// apply runs twice for this link's own purges. The second time, when the agent echoes the purge,
// it catches entries that were read from the agent in between.
func (l *Link) apply(request *wire.PurgeRequest) int64 {
	request = compiled(request)
	l.mu.Lock()
	l.remember(request)
	members, attached := l.members, l.attached
	l.mu.Unlock()

	count := int64(0)
	for _, member := range members {
		for _, selector := range request.Selectors {
			if selector.Middleware == "" || selector.Middleware == member.Name {
				count += member.Tier.Purge(selector, attached)
			}
		}
	}
	return count
}

// compiled widens a selector that it cannot read, such as a newer agent's: never drop a purge.
func compiled(request *wire.PurgeRequest) *wire.PurgeRequest {
	for _, selector := range request.Selectors {
		if selector.Compile() != nil {
			selector.Kind = purge.KindAll
			selector.Scope = purge.ScopeAny
		}
	}
	return request
}

func (l *Link) sessionOrQueue(request *wire.PurgeRequest) *session {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.session == nil {
		l.enqueue(request.Selectors)
	}
	return l.session
}

// requeue also ends the present session, whichever it is, because only a new one replays the queue.
func (l *Link) requeue(selectors []*purge.Selector) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.enqueue(selectors)
	if l.session != nil {
		l.detach(l.session)
	}
}

func (l *Link) send(s *session, request *wire.PurgeRequest) (int64, error) {
	ctx, cancel := context.WithTimeout(s.ctx, purgeTimeout)
	reply, err := l.Client.Call(ctx, rpc.Purge, request.Encode())
	if code := rpc.Code(err); code == rpc.CodeInvalidArgument || code == rpc.CodeResourceExhausted {
		logs.Errorf("the agent refused a purge, so its whole site is purged: %v", err)
		wider := &wire.PurgeRequest{ID: request.ID, Selectors: wholeSites(request.Selectors), Source: request.Source}
		reply, err = l.Client.Call(ctx, rpc.Purge, wider.Encode())
	}
	cancel()
	response := &wire.PurgeResponse{}
	if err == nil {
		err = response.Decode(reply)
	}
	return response.Count, err
}

func (l *Link) enqueue(selectors []*purge.Selector) {
	for _, selector := range selectors {
		l.queue[nameOf(selector)] = selector
	}
	if len(l.queue) <= maxQueued {
		return
	}
	logs.Errorf("more than %d purges wait for the agent at %s; their whole sites will be purged", maxQueued, l.address)
	sites := wholeSites(l.takeQueue())
	for _, selector := range sites {
		l.queue[nameOf(selector)] = selector
	}
}

func (l *Link) takeQueue() []*purge.Selector {
	var selectors []*purge.Selector
	for _, selector := range l.queue {
		selectors = append(selectors, selector)
	}
	l.queue = map[string]*purge.Selector{}
	return selectors
}

func nameOf(s *purge.Selector) string {
	return fmt.Sprintf("%d %d %t %q %q %q %q %q %q", s.Kind, s.Scope, s.Stale, s.Value, s.Site, s.Client, s.Middleware, s.Host, s.Rule)
}

// wholeSites returns a few selectors that cover all that the given ones do.
func wholeSites(selectors []*purge.Selector) []*purge.Selector {
	var sites []*purge.Selector
	seen := map[string]bool{}
	for _, selector := range selectors {
		site := &purge.Selector{Site: selector.Site, Middleware: selector.Middleware}
		if name := nameOf(site); !seen[name] {
			seen[name] = true
			sites = append(sites, site)
		}
	}
	if len(sites) > replayBatch {
		return []*purge.Selector{{Kind: purge.KindAll}}
	}
	return sites
}

// replay delivers the queue. Nothing joins it meanwhile without ending the session.
func (l *Link) replay(s *session, selectors []*purge.Selector) {
	for len(selectors) > 0 {
		batch := selectors
		if len(batch) > replayBatch {
			batch = batch[:replayBatch]
		}
		if _, err := l.send(s, &wire.PurgeRequest{ID: NewID(), Selectors: batch, Source: "backend"}); err != nil {
			l.requeue(selectors)
			return
		}
		selectors = selectors[len(batch):]
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	s.replayed = true
	l.attachIfReady(s)
}
