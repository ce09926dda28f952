package plugin

import (
	"net/http"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/cache"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/key"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/memory"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/policy"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/wire"
	"github.com/traefik-lscache/traefik-lscache/plugin/reason"
)

// revalidated renews the stale entry, which the backend has confirmed (RFC 9111, 4.3.4).
func revalidated(f *fetch) {
	t, old := f.t, f.t.stale.Entry
	f.mode = skipping
	p := decide(f, old.Status, policy.Updated(old.Header(), f.header))
	meta := *old.Meta
	header := policy.StoredHeader(p.facts)
	if p.refusal == "" {
		p.refusal = checkRenewal(f, p, old)
	}
	if p.refusal != "" {
		useOnce(f, &meta, header, p.refusal)
		return
	}
	subject := *meta.Subject
	subject.Tags = union(subject.Tags, p.verdict.Tags)
	meta.Subject = &subject
	meta.PurgedStale = false
	setLifetime(&meta, p.verdict)
	entry, stored := f.h.cache.Refresh(t.fence, t.claim, old, &meta, header, keepsInMemory(p.facts.Rule))
	if !stored {
		startOver(f, &answer{retry: asBefore})
		return
	}
	f.h.cache.Decide(t.flight, &cache.Offer{Entry: entry, Fence: t.fence})
	giveRevalidated(f, entry)
}

// checkRenewal refuses a 304 that would need the entry filed elsewhere.
func checkRenewal(f *fetch, p *placement, old *memory.Entry) string {
	if f.x.refusal != "" {
		return f.x.refusal
	}
	variance := varianceOf(f, p)
	if spec, _ := key.Widen(old.Spec, variance); key.SpecText(spec) != key.SpecText(old.Spec) || p.key != old.Meta.Subject.Key ||
		variance.Private != (old.Meta.Subject.Client != "") {
		return reason.Variant
	}
	if changesCookies(f, old.Spec, variance, f.x.visitor.VariantFor(old.Spec, variance)) {
		return reason.CookieChanged
	}
	return ""
}

// useOnce sends the confirmed body to this client alone, when the 304 itself may not be stored.
func useOnce(f *fetch, meta *wire.Entry, header http.Header, refusal string) {
	t, c, old := f.t, f.h.cache, f.t.stale.Entry
	if !c.Link.Holds(t.fence, meta.Subject) || withdrawals[refusal] || refusal == reason.Variant {
		c.Drop(old, true)
		startOver(f, &answer{retry: asBefore})
		return
	}
	c.Release(t.fence, t.claim, true)
	c.Decide(t.flight, &cache.Offer{})
	meta.BornAt = f.x.now
	meta.Bodies = f.h.tier.Bodies(old)
	entry := memory.NewEntry(meta, header, old.Spec)
	entry.Backed = old.Backed
	giveRevalidated(f, entry)
}

func giveRevalidated(f *fetch, entry *memory.Entry) {
	give(f, &answer{
		copy:    f.h.tier.Copy(entry, f.x.encodings),
		cookies: f.header["Set-Cookie"],
		account: &account{result: "revalidated", fwd: "stale"},
	})
}

func union(tags, more []string) []string {
	seen := map[string]bool{}
	var all []string
	for _, tag := range append(append([]string{}, tags...), more...) {
		if !seen[tag] {
			all = append(all, tag)
		}
		seen[tag] = true
	}
	return all
}
