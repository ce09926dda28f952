package storage

import (
	"strings"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/host"
)

// A hint is what has been learnt of a flight's URL: one of these, the time up to which it is taken to
// be uncacheable, or 0.
const (
	// Storable says that its latest response could be stored.
	Storable = -1
	// tried says that one request has passed on the word of its path.
	tried = -2
)

const (
	// How long a URL that proved uncacheable skips the queue and the agent, as in Varnish.
	passMs = 2 * 60 * 1000
	// Such a mark is renewed when it has less than this left.
	renewPassMs = 60 * 1000
	// After so many uncacheable URLs of one path, and no other, a new query is expected to make no difference.
	passesOfPath = 64
)

// Hint returns the hint of a flight's name.
func Hint(c *Cache, name string) int64 {
	c.mu.Lock()
	hint := recall(c.passes, name)
	if hint > 0 && hint < c.passesAfter {
		hint = 0
	}
	c.mu.Unlock()
	return hint
}

// forgetPasses needs the lock.
func forgetPasses(c *Cache) {
	c.passesAfter = host.Now() + passMs
}

// Passes reports whether the URL has lately been uncacheable.
func Passes(a *Attempt, now int64) bool {
	return now < a.Hint
}

// NeedsMark reports whether MarkPass would do anything.
func NeedsMark(a *Attempt, now int64) bool {
	return a.Name != "" && a.Hint-now < renewPassMs
}

// PassesUnasked reports whether a request can pass, and leave the hints as they are if its response is
// uncacheable again.
func PassesUnasked(c *Cache, name string, now int64) bool {
	c.mu.Lock()
	hint := recall(c.passes, name)
	if hint == 0 {
		hint = borrowFromPath(c, name)
	}
	passes := hint-now >= renewPassMs && hint >= c.passesAfter
	c.mu.Unlock()
	return passes
}

// borrowFromPath lends a path's hint to one request for each URL. So a crowd that wants a cacheable
// URL of that path costs the backend one more request, and the path its hint.
func borrowFromPath(c *Cache, name string) int64 {
	hint := recall(c.passes, pathOf(name))
	if hint > 0 {
		note(c.passes, name, tried)
	}
	return hint
}

// pathOf names what the URLs of one path have in common. No flight's name starts so.
func pathOf(name string) string {
	return "\x00" + strings.SplitN(name, "?", 2)[0]
}

// MarkPass spares later requests the queue and the agent for a while.
func MarkPass(a *Attempt, now int64) {
	if !NeedsMark(a, now) {
		return
	}
	c, path := a.Cache, pathOf(a.Name)
	c.mu.Lock()
	defer c.mu.Unlock()
	note(c.passes, a.Name, now+passMs)
	if a.Hint > 0 || recall(c.passes, path) == Storable {
		return
	}
	urls := recall(c.uses, path) + 1
	note(c.uses, path, urls)
	if urls >= passesOfPath {
		note(c.passes, path, now+passMs)
	}
}

// MarkStorable remembers that a response of the URL could be stored.
func MarkStorable(a *Attempt) {
	if a.Name == "" {
		return
	}
	c := a.Cache
	c.mu.Lock()
	note(c.passes, a.Name, Storable)
	note(c.passes, pathOf(a.Name), Storable)
	c.mu.Unlock()
}
