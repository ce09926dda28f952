package memory

import (
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/esi"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/request"
)

// Fragments are the entries for some includes of a page.
type Fragments struct {
	Documents []*esi.Document

	Entries []*Entry
	Visitor *request.Visitor
}

// FindFragments returns nil unless all are fresh and have been used by ESI before. include stands for the
// requests that the page would make.
func FindFragments(t *Tier, keys []string, include *request.Request, now int64) *Fragments {
	found := new(Fragments)
	found.Visitor = include.Visitor
	t.Mu.Lock()
	for _, primary := range keys {
		e := entryFor(t, primary, include.Visitor)
		if e == nil || !request.IsCurrent(include, include.Reader.Settings.Version, e.Version) || !UseFragment(t, e, now) {
			found = nil
			break
		}
		found.Documents = append(found.Documents, e.document)
		found.Entries = append(found.Entries, e)
	}
	t.Mu.Unlock()
	return found
}

// UseFragment records a hit on an entry if it is fresh and has been used by ESI before. It needs the lock.
func UseFragment(t *Tier, e *Entry, now int64) bool {
	if e.document == nil || JudgedAt(e, now) >= e.FreshUntil || now >= e.DropAt || now >= t.TrustedUntil || e.Meta.BornAt > now+maxAheadMs {
		return false
	}
	MarkUsed(t, e, e.Bodies[0], now)
	return true
}

// DocumentOf returns an entry with its body as ESI needs it. template is nil unless the entry is one.
func DocumentOf(e *Entry, data []byte, template *esi.Template) *esi.Document {
	return &esi.Document{Status: e.Status, Header: e.Header(), Body: data, Template: template, Private: e.Meta.ID == "" || IsPrivate(e)}
}
