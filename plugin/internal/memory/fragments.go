package memory

import (
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/esi"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/request"
)

// Fragments are the entries for some includes of a page.
type Fragments struct {
	Documents []*esi.Document

	entries []*Entry
	visitor *request.Visitor
}

// FindFragments returns nil unless all are fresh and have been used by ESI before. include stands for the
// requests that the page would make.
func FindFragments(t *Tier, keys []string, include *request.Request, now int64) *Fragments {
	found := new(Fragments)
	found.visitor = include.Visitor
	t.Mu.Lock()
	for _, primary := range keys {
		e := entryFor(t, primary, include.Visitor)
		if e == nil || !request.Accepts(include, e.Mark, "") || !UseFragment(t, e, now) {
			found = nil
			break
		}
		found.Documents = append(found.Documents, e.document)
		found.entries = append(found.entries, e)
	}
	t.Mu.Unlock()
	return found
}

func UseFragment(t *Tier, e *Entry, now int64) bool {
	if e.document == nil || JudgedAt(e, now) >= e.FreshUntil || now >= e.DropAt || now >= t.TrustedUntil || e.Meta.BornAt > now+maxAheadMs {
		return false
	}
	MarkUsed(t, e, e.Bodies[0], now)
	return true
}

// assembled is a ready response for an ESI page. It holds while the same entries are found for its includes.
type assembled struct {
	ready *readyFor // its form has the audience too
	parts []*part
}

// part names an entry without keeping it alive.
type part struct {
	key, name string
	serial    int64
	spec      *request.Spec // the key's; with another, another variant may be the right one
}

// TeachPage is Teach for a page that was joined from a template and these fragments.
func TeachPage(p *Probe, r *request.Request, template *Copy, fragments *Fragments, response *Head, data []byte) {
	e, t := template.Entry, p.Table.tier
	for _, fragment := range fragments.entries {
		if !foundByAll(fragment, fragments.visitor) {
			return
		}
	}
	if !leadsTo(p, r, e, response) {
		return
	}
	page := &assembled{}
	page.ready = &readyFor{form: p.form + "\n" + r.Profile.Audience, table: p.Table.number, response: response, seconds: -1}
	page.ready.data = append([]byte{}, data...)
	t.Mu.Lock()
	defer t.Mu.Unlock()
	for _, fragment := range fragments.entries {
		primary := fragment.Meta.Subject.Key
		page.parts = append(page.parts, &part{key: primary, name: primary + fragment.Meta.Variant, serial: fragment.Serial, spec: fragment.Spec})
	}
	if holds(t, e) && template.Body.place != 0 && response.Length <= t.limits.ObjectSize && response.Length <= t.limits.Bytes/(2*bodyShare) {
		addPage(t, template.Body, page)
	}
}

// foundByAll reports whether every visitor of the same audience finds this entry first.
func foundByAll(e *Entry, visitor *request.Visitor) bool {
	return e.Spec == nil || (len(e.Spec.Inputs) == 0 && request.Variants(visitor, e.Spec)[0] == e.Meta.Variant)
}

func addPage(t *Tier, body *Body, added *assembled) {
	kept := []*assembled{added}
	size := sizeOfPage(added)
	for _, other := range body.pages {
		if len(kept) < maxReady && differ(other.ready, added.ready) {
			kept = append(kept, other)
			size += sizeOfPage(other)
		}
	}
	t.bodyBytes += size - body.pageBytes
	body.pages = kept
	body.pageBytes = size
	makeRoom(t, 0, 0, 0)
}

func sizeOfPage(page *assembled) int64 {
	size := readyOverhead + len(page.ready.form) + len(page.ready.data)
	for _, p := range page.parts {
		size += termOverhead + 2*len(p.name)
	}
	return int64(size)
}

// findPage returns the ready response of a fresh template, or nil. It needs the lock.
func findPage(table *Table, template *Body, form string, now int64) *readyFor {
	for _, page := range template.pages {
		if page.ready.form == form && page.ready.table == table.number && useParts(table.tier, page.parts, now) {
			table.tier.Hits.Fragments += int64(len(page.parts))
			return page.ready
		}
	}
	return nil
}

func useParts(t *Tier, parts []*part, now int64) bool {
	for _, p := range parts {
		e, use := t.Entries[p.name], t.Specs[p.key]
		if e == nil || e.Serial != p.serial || (use == nil) != (p.spec == nil) || (use != nil && use.Spec.Text != p.spec.Text) || !UseFragment(t, e, now) {
			return false
		}
	}
	return true
}
