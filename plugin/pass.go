package plugin

import (
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/cache"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/link"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/memory"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/policy"
)

// This file is the short way for a URL that has lately been uncacheable. It takes no word to the agent
// and no place in a queue. The response is stored if it can be after all.

// A mark that a URL is uncacheable is renewed when it has less than this left.
const renewPassMs = 60 * 1000

// passesAtOnce reports whether the request is done.
func passesAtOnce(h *handler, x *exchange) bool {
	x.spec = memory.SpecOf(h.tier, x.key)
	name := cache.FlightName(x.key, x.visitor, x.spec, false)
	x.passUntil = cache.PassesUntil(h.cache, name)
	if x.now >= x.passUntil {
		return false
	}
	t := &turn{fence: link.NewFence(h.cache.Link, x.now), name: name, asAsked: true}
	if !x.plain || h.looksCloser || x.passUntil-x.now < renewPassMs {
		return askBackend(h, x, t)
	}
	return runAttached(&fetch{h: h, x: x, t: t, seek: -1, refusedBefore: true})
}

// passesAgain sends on a response that plainly cannot be stored and asks nothing of the cache.
// It reports false for any other.
func passesAgain(f *fetch) bool {
	why := policy.Refused(f.header)
	if why == "" || len(f.header[purgeHeader])+len(f.header[purgeHeader2]) > 0 {
		return false
	}
	a := &account{result: "refused", reason: why}
	a.fwd, _ = whyForwarded(f.x, nil)
	passOn(f, a)
	return true
}
