package index

import (
	"encoding/binary"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/plugin/purge"
)

func pick[T any](r *rand.Rand, choices ...T) T { return choices[r.IntN(len(choices))] }

func numbered(n int, subject purge.Subject) *Item {
	item := &Item{Subject: subject, Cost: costUnit, KeepUntil: math.MaxInt64}
	binary.BigEndian.PutUint64(item.ID[:], uint64(n))
	return item
}

func randomItem(r *rand.Rand, n int) *Item {
	subject := purge.Subject{
		Middleware: pick(r, "m", "m", "m", "n"), Site: pick(r, "a", "a", "a", "b"), Rule: pick(r, "", "", "", "r"),
		URL: fmt.Sprint("/", r.IntN(900), pick(r, "", "?q")), Client: pick(r, "", "", "", "", "ann", "other"),
	}
	subject.Host, subject.Key = subject.Site, subject.Site+subject.URL
	if r.IntN(4) == 0 {
		subject.Aliases = []string{fmt.Sprint(pick(r, "/", "/%3"), r.IntN(50), pick(r, "", "?q"))}
	}
	if subject.Rule != "" {
		subject.Host = pick(r, subject.Site, purge.AnyHost)
		subject.Key += pick(r, "", "\npath=\"\"\n", "\npath=\"\"\nparamq=\"\"\n")
	}
	for range r.IntN(6) {
		subject.Tags = append(subject.Tags, pick(r, "x", "x", "y", "y", "public:x", fmt.Sprint(r.IntN(50))))
	}
	item := numbered(n, subject)
	item.Variant, item.Part, item.Cost = subject.Client+pick(r, "1", "2"), r.IntN(20) == 0, costUnit*r.Int64N(9)
	return item
}

func randomSelector(t *testing.T, r *rand.Rand) *purge.Selector {
	n := fmt.Sprint(r.IntN(50))
	s := pick(r,
		&purge.Selector{}, &purge.Selector{Kind: purge.KindTag, Value: pick(r, "x", "y")},
		&purge.Selector{Kind: purge.KindTag, Value: pick(r, "x", "y", "public:x", "", n)},
		&purge.Selector{Kind: pick[int32](r, purge.KindURL, purge.KindPastedURL, purge.KindPath, purge.KindPrefix), Value: "/" + n + pick(r, "", "?q", "?u&q")},
		&purge.Selector{Kind: purge.KindUntagged},
		&purge.Selector{Kind: purge.KindRegex, Value: n + "$"}, &purge.Selector{Kind: purge.KindWildcard, Value: "*" + n + "?*"},
		&purge.Selector{Kind: purge.KindKey, Value: pick(r, "a/"+n, "")},
	)
	s.Scope, s.Stale, s.Implied = r.Int32N(3), r.IntN(2) == 0, r.IntN(2) == 0
	s.Site, s.Client = pick(r, "", "a", "b"), pick(r, "", "", "", "", "ann", "other", "nobody")
	s.Middleware, s.Host, s.Rule = pick(r, "", "", "m"), pick(r, "", "", "a"), pick(r, "", "", "", "r")
	if err := s.Compile(); err != nil {
		t.Fatal(err)
	}
	return s
}

// model is an index that keeps whole subjects and asks every selector about each.
type model map[[2]string]*Item

func (m model) purge(selectors []*purge.Selector) (count int64) {
	for name, item := range m {
		matched := false
		for _, s := range selectors {
			if s.Matches(&item.Subject) {
				matched, item.Stale = true, true
				if !s.Stale {
					delete(m, name)
				}
			}
		}
		if matched && !item.Part {
			count++
		}
	}
	return count
}

func (m model) check(t *testing.T, x *Index, selector *purge.Selector) {
	t.Helper()
	var entries, bytes int64
	var want, got []Slot
	for _, item := range m {
		slot := x.Find(item.Subject.Key, item.Variant)
		if !x.Visible(slot) || x.FindID(item.ID) != slot || x.State(slot).Stale != item.Stale {
			t.Fatalf("%+v is missing or has the wrong state", item)
		}
		if bytes += item.Cost; !item.Part {
			entries++
		}
		if selector.Matches(&item.Subject) && (!item.Part || selector.Kind == purge.KindKey) {
			want = append(want, slot)
		}
	}
	visible := 0
	x.Each(func(Slot, Place, bool) { visible++ })
	if gotEntries, gotBytes := x.Usage(""); visible != len(m) || gotEntries != entries || gotBytes != bytes {
		t.Fatalf("%d visible, %d counted, %d bytes; want %d, %d, %d", visible, gotEntries, gotBytes, len(m), entries, bytes)
	}
	for page, next := x.Select(selector, 0, 100); ; page, next = x.Select(selector, next, 100) {
		if got = append(got, page...); next == 0 {
			break
		}
	}
	if slices.Sort(want); !slices.Equal(got, want) {
		t.Fatalf("%+v selects %d entries, want %d", selector, len(got), len(want))
	}
}

func TestPurgesAgreeWithPlainMatching(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 2))
	x, m := New(), model{}
	serial, groupPurges, overlaps := 0, 0, 0
	for range 400 {
		for range pick(r, 0, 0, 10, 2000) {
			serial++
			item := randomItem(r, serial)
			if slot := x.Find(item.Subject.Key, item.Variant); slot != 0 {
				x.Remove(slot)
			}
			x.Insert(item)
			m[[2]string{item.Subject.Key, item.Variant}] = item
		}
		var selectors []*purge.Selector
		for range 1 + r.IntN(4) {
			selectors = append(selectors, randomSelector(t, r))
		}
		plan := x.Plan(selectors)
		if groups := len(plan.Remove.Groups) + len(plan.Stale.Groups); groups > 0 {
			groupPurges++
			overlaps += min(x.pending, 1)
		}
		if got, want := x.Apply(plan), m.purge(selectors); got != want {
			t.Fatalf("a purge counted %d, want %d", got, want)
		}
		for range pick(r, 0, 100, 10_000) {
			if slot := x.Reclaimable(); slot != 0 && !x.Remove(slot).Purged {
				t.Fatal("reclaimed a live entry")
			}
		}
		x.Tidy()
		m.check(t, x, randomSelector(t, r))
	}
	if groupPurges < 20 || overlaps < 5 {
		t.Fatalf("only %d purges of whole groups, %d of them on top of another", groupPurges, overlaps)
	}

	x.Apply(x.Plan([]*purge.Selector{{}}))
	for slot := x.Reclaimable(); slot != 0; slot = x.Reclaimable() {
		x.Remove(slot)
	}
	if x.Len() != 0 || x.Cost() != 0 || x.Memory() != 0 || x.pending != 0 || x.staleGroups != 0 || len(x.bySite) != 0 {
		t.Fatalf("an emptied index still has %d entries, cost %d, memory %d", x.Len(), x.Cost(), x.Memory())
	}
}

func TestMemberListsDoNotGrowWithChurn(t *testing.T) {
	x := New()
	var slots []Slot
	for n := range 100_000 {
		slots = append(slots, x.Insert(numbered(n, purge.Subject{Key: fmt.Sprint(n), Tags: []string{"all"}})))
		if len(slots) > 100 {
			x.Remove(slots[0])
			slots = slots[1:]
		}
		x.Tidy()
	}
	for ref := uint32(1); ref <= x.lists.last; ref++ {
		if n := len(x.lists.at(ref).slots); n > 200 {
			t.Fatalf("a list holds %d slots for 100 entries", n)
		}
	}
}
