package engine

import (
	"net/http"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/config"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/host"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/httpx"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/lease"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/memory"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/policy"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/request"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/slice"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/storage"
)

// This file decides what the backend is asked. It gets the visitor's own request unless there is a
// reason to expect a response that can be stored: a signature, or a link that works once, would not
// survive another.

const noSlice = -1

func fetchStep(t *transaction) step {
	if !slices(t) {
		return fetchWhole(t, expectsEntry(t))
	}
	if t.background {
		return fetchSlice(t, 0)
	}
	return fetchSlice(t, slice.Seek(t.request))
}

func fetchFirstSlice(t *transaction) step {
	return fetchSlice(t, 0)
}

func fetchSlice(t *transaction, seek int64) step {
	form := &request.Form{Whole: true, Canonical: true, Range: slice.FirstRange(seek, t.engine.settings.SliceSize)}
	return callBackend(t, withValidators(t, form), seek, lingers(t))
}

func fetchUnsliced(t *transaction) step {
	return fetchWhole(t, true)
}

func fetchWhole(t *transaction, expected bool) step {
	r, mayLinger := t.request, lingers(t)
	form := &request.Form{}
	if t.background || (expected && !r.Profile.Guarded && (mayLinger || !r.Partial)) {
		form.Whole = true
		form.Canonical = true
	}
	return callBackend(t, withValidators(t, form), noSlice, mayLinger)
}

func fetchTemplate(t *transaction) step {
	return callBackend(t, &request.Form{Whole: true}, noSlice, false)
}

func pass(t *transaction) step {
	if t.attempt == nil {
		c := t.engine.cache
		t.attempt = &storage.Attempt{Cache: c, Fence: lease.NewFence(c.Link, host.Now()), Spec: t.spec}
	} else if t.attempt.Flight != nil {
		renewAttempt(t)
	}
	if t.attempt.Stale == nil && !t.request.Profile.Guarded {
		return callBackend(t, request.Unmodified, noSlice, false)
	}
	return callBackend(t, withValidators(t, &request.Form{}), noSlice, false)
}

// expectsEntry reports whether an earlier response or a rule promises one that can be stored.
func expectsEntry(t *transaction) bool {
	if maySign(t.request) {
		return false
	}
	if t.attempt.Stale != nil || t.attempt.Hint == storage.Storable {
		return true
	}
	// The URL may have been stored as it is spelt, before dropQuery named its parameters.
	if r := t.request; !r.Verbatim && storage.Hint(t.engine.cache, storage.FlightName(request.KeyAsSent(r), r.Visitor, t.spec, t.private)) == storage.Storable {
		return true
	}
	for _, rule := range request.Rules(t.request) {
		if rule.TTL >= 0 || (rule.TTL == config.TTLUnset && (rule.Codes != nil || rule.AllCodes)) {
			return true
		}
	}
	return false
}

// maySign reports credentials that may cover the method, the target or the range, as Digest and S3's do.
func maySign(r *request.Request) bool {
	return len(r.HTTP.Header["Authorization"]) > 0 && (r.Selection.Rule == nil || !r.Selection.Rule.Force)
}

// slices takes sliceSize as the operator's word that the route has large files, for a request that
// needs no other change.
func slices(t *transaction) bool {
	r, stale := t.request, t.attempt.Stale
	if t.engine.settings.SliceSize == 0 || !r.Profile.Reads || r.Include || (stale != nil && stale.Entry.Meta.Slicing == nil) {
		return false
	}
	return t.background || (!r.Profile.Guarded && (stale != nil || (r.Verbatim && !maySign(r)) || expectsEntry(t)))
}

func lingers(t *transaction) bool {
	return t.background || allowsBackground(t.request, nil)
}

// allowsBackground reports whether the request's fill may go on without it. response may be nil.
func allowsBackground(r *request.Request, response http.Header) bool {
	b := &r.Reader.Settings.BackgroundFill
	return b.Enabled && (!b.Limited || meetsLimits(r, b, response))
}

func meetsLimits(r *request.Request, b *config.BackgroundFill, response http.Header) bool {
	s, header := r.Reader.Settings, r.HTTP.Header
	conditional := header["Range"] != nil || header["If-Range"] != nil || (r.Partial && r.HTTP.Method != http.MethodHead)
	if (b.RangeRequestOnly && !conditional) || (!b.CacheRangeRequests && r.Ranged) {
		return false
	}
	return b.Criteria.Allows(header, r.HTTP.Host, response, s.ClientIP(r.HTTP))
}

// withValidators asks the backend to confirm the stale entry. With If-Match the visitor's own
// conditions go instead, since a backend knows best what they mean.
func withValidators(t *transaction, form *request.Form) *request.Form {
	r, stale := t.request, t.attempt.Stale
	if r.Profile.Guarded && !t.background {
		form.IfMatch = backendTags(t)
		return form
	}
	if stale == nil || !r.Profile.Reads || stale.Entry.Meta.Litespeed || stale.Entry.Status >= 300 {
		return form
	}
	form.ETag = memory.OriginETag(stale.Entry)
	// Where only the 304 says that the page is this visitor's too, a date will not do: it is the same for all.
	if !neverFresh(stale.Entry) || (form.ETag == "" && request.IsAnonymous(r.HTTP)) {
		form.LastModified = stale.Entry.LastModified
	}
	form.Canonical = form.Canonical || request.Revalidates(form)
	return form
}

// backendTags returns the visitor's If-Match with the backend's tags for those that the cache has made, or "".
func backendTags(t *transaction) string {
	r, c := t.request, t.engine.cache
	list := httpx.Join(r.HTTP.Header["If-Match"])
	if !policy.MayBeOurTag(list) {
		return ""
	}
	rules := storage.RulesOf(c)
	for _, get := range []*request.Request{request.AsGet(r, rules), request.Anonymous(r, rules, "")} {
		if get.Key == "" || request.Oversized(get) {
			continue
		}
		sub := &transaction{engine: t.engine, request: get, now: t.now, spec: memory.SpecOf(c.Tier, get.Key)}
		sub.attempt = newAttempt(sub)
		found := find(sub, get.Key)
		if found == nil && storage.Passes(sub.attempt, t.now) {
			return ""
		}
		if found == nil {
			found = askAgent(sub, queryOf(sub, get.Key)).Copy
		}
		if found != nil && memory.OriginETag(found.Entry) != "" {
			return policy.BackendTags(list, found.Entry.ETag, memory.OriginETag(found.Entry))
		}
	}
	// The entry is gone, and the backend may make such tags itself. So it gets both readings.
	return policy.WithPlainTags(list)
}

// fetchInBackground takes over an attempt, and fills or renews its entry for later requests if there is a slot for that.
func fetchInBackground(e *engine, r *request.Request, a *storage.Attempt) {
	if !storage.Take(e.cache.Background, e.settings.BackgroundFill.MaxConcurrent) {
		e.cache.ReleaseLater(a.Fence, a.Claim, false)
		storage.End(e.cache, a.Flight)
		return
	}
	t := &transaction{engine: e, request: r, background: true, now: host.Now(), attempt: a, spec: a.Spec, specs: a.Specs}
	host.Go(func() { runInBackground(t) })
}

func runInBackground(t *transaction) {
	slots := t.engine.cache.Background
	defer slots.Free()
	run(t, stepFetch)
}
