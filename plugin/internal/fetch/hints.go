package fetch

import (
	"strconv"
	"sync/atomic"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/httpx"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/memory"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/request"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/storage"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/wire"
)

// This file remembers what earlier responses have shown about a URL. Hints outlast purges and expiry. They
// only choose how the backend is asked: a lost or wrong one costs a fetch, and never decides what is stored.
//
// One table holds them all, under names that start with one of these. A lock's name starts with none.
const (
	ofVariant = "\x00" // what is known of a key under one visitor's label and vary cookies
	ofKey     = "\x01" // the same for every visitor
	ofPath    = "\x02" // a hit-for-miss marker for all URLs of a path, or one of the two values below
	ofPathURL = "\x03" // how many URLs of the path have been uncacheable
	ofUses    = "\x04" // how often a key has missed
	ofCookie  = "\x05" // a site has given a new visitor this cookie
)

// What can be known of a URL.
const (
	knownStorable   = 1 << iota // its latest response could be stored
	knownPublic                 // a guest's would suit strangers too
	knownAnyVariant             // it would suit them whatever their vary cookies, as a static file does
	knownRedirect               // it would suit only those who spell the URL as the key does
	knownGuessed                // it has no lifetime but the cache's guess, so only plain guests get it
	knownNoRewrite              // asking otherwise than the visitor did has not worked
)

const (
	// A hit-for-miss marker lets the requests for a URL that has proved uncacheable skip the lock and the
	// agent. It lasts as long as in Varnish, and is renewed when half of that is left.
	hitForMissMs = 2 * 60 * 1000
	renewMs      = hitForMissMs / 2

	// After so many uncacheable URLs of one path, and no other, a new query is expected to make no difference.
	passesOfPath = 64

	// In the place of a marker's end, these say that the URL or its path has had a storable response, and
	// that one request has skipped the lookup because other URLs with this path were uncacheable.
	cacheable = -1
	tried     = -2
)

// Name puts the fetch under the lock that the key's variants, as far as they are known, give it.
func Name(f *Fetch, spec *request.Spec, private bool) {
	f.Spec = spec
	f.Name = request.LockName(f.Visitor.Key, f.Visitor.Visitor, spec, private)
	s := f.held.shared
	s.mu.Lock()
	f.passUntil = storage.Recall(s.hints, f.Name)
	s.mu.Unlock()
	if f.passUntil > 0 && outdated(s, f.passUntil) {
		f.passUntil = 0
	}
}

// outdated reports whether a marker was made under other settings or rules.
func outdated(s *shared, until int64) bool {
	return until < atomic.LoadInt64(s.cache.ChangedAt)+hitForMissMs
}

// HitForMiss reports whether the URL has lately been uncacheable.
func HitForMiss(f *Fetch, now int64) bool {
	return now < f.passUntil
}

// PassesUnasked reports whether a request can pass, and leave the hints as they are if its response is
// uncacheable again. A path lends its marker to one request for each URL. So a crowd that wants a cacheable URL
// of that path costs the backend one more request, and the path its marker.
func PassesUnasked(b *Backend, name string, profile *request.Profile, uri string, now int64) bool {
	s := b.shared
	s.mu.Lock()
	until := storage.Recall(s.hints, name)
	if until == 0 {
		if until = storage.Recall(s.hints, ofPath+request.PathKey(profile, uri)); until > 0 {
			storage.Note(s.hints, name, tried)
		}
	}
	s.mu.Unlock()
	return until-now >= renewMs && !outdated(s, until)
}

// markHitForMiss spares later requests the lock and the agent for a while.
func markHitForMiss(f *Fetch, now int64) {
	if f.Name == "" || f.passUntil-now >= renewMs {
		return
	}
	s, r := f.held.shared, f.Visitor
	path := request.PathKey(r.Profile, r.Target)
	s.mu.Lock()
	defer s.mu.Unlock()
	storage.Note(s.hints, f.Name, now+hitForMissMs)
	if f.passUntil > 0 || storage.Recall(s.hints, ofPath+path) == cacheable {
		return
	}
	urls := storage.Recall(s.hints, ofPathURL+path) + 1
	storage.Note(s.hints, ofPathURL+path, urls)
	if urls >= passesOfPath {
		storage.Note(s.hints, ofPath+path, now+hitForMissMs)
	}
}

// learn records a response that could have been stored, and ends the URL's hit-for-miss marker. Only an entry
// that is really stored shows that a rewritten request works again.
func learn(f *Fetch, p *Placement, stored bool) {
	if f.Name == "" {
		return
	}
	s, r := f.held.shared, f.Visitor
	name, known := ofVariant+r.Key+request.CookieVariant(r.Visitor, p.Spec), p.known
	s.mu.Lock()
	storage.Note(s.hints, f.Name, cacheable)
	storage.Note(s.hints, ofPath+request.PathKey(r.Profile, r.Target), cacheable)
	if !stored {
		known |= storage.Recall(s.hints, name) & (knownNoRewrite | knownPublic)
	}
	storage.Note(s.hints, name, known&^knownAnyVariant)
	if known&knownAnyVariant != 0 {
		storage.Note(s.hints, keyHint(s, r), known&^knownNoRewrite)
	}
	s.mu.Unlock()
}

// keyHint names what holds for every visitor. The settings say which files are static, so it ends with them.
func keyHint(s *shared, r *request.Request) string {
	return ofKey + strconv.FormatInt(atomic.LoadInt64(s.cache.ChangedAt), 10) + r.Key
}

// unlearn replaces what is known of a URL, after a response that says otherwise.
func unlearn(f *Fetch, known int64) {
	s, r := f.held.shared, f.Visitor
	name := ofVariant + r.Key + request.CookieVariant(r.Visitor, f.Spec)
	s.mu.Lock()
	defer s.mu.Unlock()
	if storage.Recall(s.hints, name) != known {
		storage.Note(s.hints, name, known)
	}
	if known == 0 && storage.Recall(s.hints, keyHint(s, r)) != 0 {
		storage.Note(s.hints, keyHint(s, r), 0)
	}
}

// knownOf returns what is known of the visitor's URL.
func knownOf(f *Fetch) int64 {
	s, r := f.held.shared, f.Visitor
	variant := request.CookieVariant(r.Visitor, f.Spec)
	s.mu.Lock()
	known := storage.Recall(s.hints, ofVariant+r.Key+variant)
	if r.Reader.TellsApart {
		known |= storage.Recall(s.hints, keyHint(s, r))
	}
	// The URL may have been stored as it is spelt, before dropQuery named its parameters.
	if known == 0 && !r.Verbatim {
		known = storage.Recall(s.hints, ofVariant+request.KeyAsSent(r)+variant)
	}
	s.mu.Unlock()
	if f.Stale != nil && !memory.IsPrivate(f.Stale.Entry) {
		known |= knownFrom(f.Stale.Entry.Meta, f.Stale.Entry.Spec)
	}
	return known
}

// knownFrom returns what a shared entry shows about its URL.
func knownFrom(meta *wire.Entry, spec *request.Spec) int64 {
	known := int64(knownStorable)
	if httpx.IsRedirect(int(meta.Status)) {
		known |= knownRedirect
	}
	switch {
	case request.IsForGuests(meta.Variant):
		known |= knownGuessed
	case request.VariesOnHeader(spec, "Cookie"):
	case request.IgnoresVaryCookies(meta.Variant):
		known |= knownPublic | knownAnyVariant
	default:
		known |= knownPublic
	}
	return known
}

// CountMiss counts a request for a key that has missed, and returns how many there have been.
func CountMiss(b *Backend, primary string) int64 {
	return countHint(b.shared, ofUses+primary)
}

func countHint(s *shared, name string) int64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	count := storage.Recall(s.hints, name) + 1
	storage.Note(s.hints, name, count)
	return count
}
