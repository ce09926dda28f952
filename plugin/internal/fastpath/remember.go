package fastpath

import (
	"net/http"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/memory"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/request"
)

// Hit is a response that the engine has composed for a request from a fresh copy.
type Hit struct {
	Request *request.Request
	Copy    *memory.Copy
	Head    *memory.Head
	// FromAgent says that the body has just come into memory, so that this hit is not reported as the next will be.
	FromAgent bool

	// An ESI page that was joined from its template and stored fragments alone has these too.
	Fragments *memory.Fragments
	Page      []byte
}

// Remember lets later requests that are like a lookup's own have the same response. Where the fast path is
// forced, it then answers this one as it will those, and reports whether it has.
func Remember(rw http.ResponseWriter, p *Lookup, hit *Hit) bool {
	if Mode == Off || !mayRepeat(hit) {
		return false
	}
	remember(p, hit)
	// A router learns which headers play no part, then the profile, then the response.
	for turn := 0; Mode == Forced && !hit.FromAgent && turn < 4; turn++ {
		p = &Lookup{table: p.table, Request: p.Request, Selection: p.Selection, header: rw.Header()}
		if lookUp(p); p.head != nil {
			send(rw, p)
			return true
		}
		if p.Profile == nil {
			learnProfile(p)
		}
		remember(p, hit)
	}
	return false
}

// mayRepeat leaves out what is put together for each request, and an entry with inactive, which needs the time of each hit.
func mayRepeat(hit *Hit) bool {
	r, e := hit.Request, hit.Copy.Entry
	if hit.Copy.Passing || !r.Profile.Plain || !r.Selection.Plain || e.Meta.InactiveMs != 0 || e.Meta.Subject.Key != r.Key {
		return false
	}
	if e.Spec != nil && !request.Repeatable(r.Visitor, e.Spec) {
		return false
	}
	if hit.Fragments == nil {
		return e.Literal && (hit.Head.Partial == nil || hit.Head.Partial.ContentRange != "")
	}
	for _, fragment := range hit.Fragments.Entries {
		if !foundByAll(fragment, hit.Fragments.Visitor) {
			return false
		}
	}
	return true
}

// foundByAll reports whether every visitor of the same audience finds this entry first.
func foundByAll(e *memory.Entry, visitor *request.Visitor) bool {
	return e.Spec == nil || (len(e.Spec.Inputs) == 0 && request.Variants(visitor, e.Spec)[0] == e.Meta.Variant)
}

// remember does nothing unless the lookup has come to the very key and Spec that the engine has.
func remember(p *Lookup, hit *Hit) {
	r, e, table := hit.Request, hit.Copy.Entry, p.table
	if p.key != r.Key || p.spec != request.SpecText(e.Spec) || len(p.form)+len(p.inputs) > maxSignatureLength {
		return
	}
	added := new(memory.Prebuilt)
	added.Form = p.form
	added.Table = table.number
	added.Head = hit.Head
	added.Seconds = -1
	var variants []string
	if e.Spec != nil {
		variants = request.Variants(r.Visitor, e.Spec)
	}
	table.tier.Mu.Lock()
	defer table.tier.Mu.Unlock()
	if hit.Fragments != nil {
		addPage(added, hit)
	}
	if variants != nil && table.variants[p.inputs] == nil {
		makeRoomFor(table, p.inputs)
		table.variants[p.inputs] = variants
	}
	added.Site = memory.CounterOf(table.tier, e.Meta.Subject.Site)
	memory.AddPrebuilt(table.tier, e, hit.Copy.Body, added)
}

func addPage(added *memory.Prebuilt, hit *Hit) {
	added.Form += "\n" + hit.Request.Profile.Audience
	added.Data = append([]byte{}, hit.Page...)
	added.Parts = []*memory.Fragment{}
	for _, e := range hit.Fragments.Entries {
		primary := e.Meta.Subject.Key
		added.Parts = append(added.Parts, &memory.Fragment{Key: primary, Name: primary + e.Meta.Variant, Serial: e.Serial, Spec: e.Spec})
	}
}
