package lease

import (
	"fmt"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/host"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/wire"
	"github.com/traefik-lscache/traefik-lscache/plugin/purge"
)

const (
	maxQueued   = 4096
	replayBatch = 256
)

// postpone queues purges. It ends the present session, whichever it is, because only a new one replays the queue.
func (l *Link) postpone(selectors []*purge.Selector) {
	l.mu.Lock()
	l.enqueue(selectors)
	if l.session != nil {
		l.detach(l.session)
	}
	l.mu.Unlock()
	if l.file != nil {
		l.save(selectors)
	}
}

// enqueue and queued need the lock.
func (l *Link) enqueue(selectors []*purge.Selector) {
	for _, selector := range selectors {
		l.queue[nameOf(selector)] = selector
	}
	if len(l.queue) <= maxQueued {
		return
	}
	host.Errorf("more than %d purges wait for the agent at %s; their whole sites will be purged", maxQueued, l.address)
	sites := wholeSites(l.queued())
	l.queue = map[string]*purge.Selector{}
	for _, selector := range sites {
		l.queue[nameOf(selector)] = selector
	}
}

func (l *Link) queued() []*purge.Selector {
	var selectors []*purge.Selector
	for _, selector := range l.queue {
		selectors = append(selectors, selector)
	}
	return selectors
}

func nameOf(s *purge.Selector) string {
	return fmt.Sprintf("%d %d %t %t %q %q %q %q %q %q", s.Kind, s.Scope, s.Stale, s.Implied, s.Value, s.Site, s.Client, s.Middleware, s.Host, s.Rule)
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

// replay delivers the queue, and those that earlier Traefiks have left in files. Nothing joins the
// queue meanwhile without ending the session.
func (l *Link) replay(s *session) {
	left := l.leftovers()
	l.mu.Lock()
	for _, file := range left {
		l.enqueue(file.selectors)
	}
	selectors := l.queued()
	l.mu.Unlock()

	for len(selectors) > 0 {
		batch := selectors
		if len(batch) > replayBatch {
			batch = batch[:replayBatch]
		}
		if _, err := l.send(s, &wire.PurgeRequest{ID: NewID(), Selectors: batch, Source: "backend"}); err != nil {
			s.cancel()
			return
		}
		selectors = selectors[len(batch):]
	}
	if l.finishReplay(s) {
		l.forget(left)
		s.send(&wire.WatchRequest{Replayed: true})
	}
}

func (l *Link) finishReplay(s *session) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.session != s {
		return false
	}
	l.queue = map[string]*purge.Selector{}
	l.replayed.Fire()
	l.replayed = host.NewEvent()
	s.replayed = true
	l.attachIfReady(s)
	return true
}
