package memory

import (
	"strings"

	"github.com/traefik-lscache/traefik-lscache/plugin/purge"
)

const (
	// A purge lets hits through after this many entries.
	purgeBatch = 128
	// Where the agent has the entries too, a purge that would look at more empties the tier instead.
	maxCandidates = 4096
	// The steps that a ban may take. With an agent it is brief, since the lease's stream waits for it.
	banSteps      = 1 << 30
	briefBanSteps = 1 << 26
)

// The index lists the entries of each term: a URL, a client, a tag, a group of variants, or the
// path of entries that a rule's key gives to many URLs.

func variantsTerm(subject *purge.Subject) string {
	return "v" + subject.Client + subject.Key
}

func post(t *Tier, e *Entry) {
	subject := e.Meta.Subject
	e.postings = make([]int, 0, len(subject.Tags)+2)
	postUnder(t, e, "u"+subject.URL)
	if subject.Client != "" {
		postUnder(t, e, "c"+subject.Client)
	}
	if e.Meta.Variant != "" {
		postUnder(t, e, variantsTerm(subject))
	}
	if subject.Rule != "" {
		if _, partial := purge.KeyedParameters(subject); partial {
			postUnder(t, e, "p"+purge.PathOf(subject.URL))
		}
	}
	for _, tag := range subject.Tags {
		postUnder(t, e, "t"+strings.TrimPrefix(tag, purge.PublicPrefix))
	}
}

func postUnder(t *Tier, e *Entry, term string) {
	number := insert(t.nodes, newNode(e, nil, term), t.index[term])
	t.index[term] = number
	e.postings = append(e.postings, number)
}

func unpost(t *Tier, e *Entry) {
	for _, number := range e.postings {
		n := unlink(t.nodes, number)
		if n.newer == 0 && n.older == 0 {
			delete(t.index, n.term)
		} else if n.newer == 0 {
			t.index[n.term] = n.older
		}
	}
	e.postings = nil
}

// capVariants makes room for one more variant by removing the oldest.
func capVariants(t *Tier, e *Entry) {
	variants := t.posted(variantsTerm(e.Meta.Subject), len(t.Entries))
	if len(variants) > 0 && len(variants) >= t.limits.Variants {
		remove(t, variants[len(variants)-1])
	}
}

// posted returns a term's entries, newest first, and stops at one past the limit.
func (t *Tier) posted(term string, limit int) []*Entry {
	return t.listFrom(t.index[term], limit)
}

func (t *Tier) listFrom(number, limit int) []*Entry {
	var entries []*Entry
	for number != 0 && len(entries) <= limit {
		n := t.nodes.at[number]
		entries = append(entries, n.entry)
		number = n.older
	}
	return entries
}

// Purge applies a compiled selector, and returns how many of the entries it reached were in this
// tier alone. With mayClear, a large purge may remove more than it matches.
func (t *Tier) Purge(selector *purge.Selector, mayClear bool) int64 {
	count := int64(0)
	matches := matching(selector, t.candidates(selector, mayClear), mayClear)
	for len(matches) > 0 {
		batch := matches
		if len(batch) > purgeBatch {
			batch = batch[:purgeBatch]
		}
		count += t.purgeAmong(selector, batch)
		matches = matches[len(batch):]
	}
	return count
}

func (t *Tier) candidates(selector *purge.Selector, mayClear bool) []*Entry {
	term := termOf(selector)
	if term == "" && !mayClear {
		return t.everyEntry()
	}
	t.Mu.Lock()
	defer t.Mu.Unlock()
	limit := int(^uint(0) >> 1)
	if mayClear {
		limit = maxCandidates
	}
	var entries []*Entry
	if term != "" {
		entries = t.posted(term, limit)
	} else {
		entries = t.listFrom(t.heads.newest, limit)
	}
	if len(entries) > limit {
		t.reset()
		return nil
	}
	if selector.Kind == purge.KindURL {
		return append(entries, t.posted("p"+purge.PathOf(selector.Value), len(t.Entries))...)
	}
	return entries
}

// everyEntry holds the lock only for one copy of the nodes. A node keeps its entry and its term for
// good, and each entry has one node for its URL.
func (t *Tier) everyEntry() []*Entry {
	t.Mu.Lock()
	all := make([]*node, len(t.nodes.at))
	copy(all, t.nodes.at)
	t.Mu.Unlock()
	var entries []*Entry
	for _, n := range all {
		if n.term != "" && n.term[0] == 'u' {
			entries = append(entries, n.entry)
		}
	}
	return entries
}

func termOf(selector *purge.Selector) string {
	switch {
	case selector.Client != "":
		return "c" + selector.Client
	case selector.Kind == purge.KindTag:
		return "t" + strings.TrimPrefix(selector.Value, purge.PublicPrefix)
	case selector.Kind == purge.KindURL:
		return "u" + selector.Value
	}
	return ""
}

// matching needs no lock, so a slow pattern holds up no hit: it reads only what never changes.
func matching(selector *purge.Selector, entries []*Entry, brief bool) []*Entry {
	if selector.Kind == purge.KindBan {
		return banned(selector, entries, brief)
	}
	var matches []*Entry
	for _, e := range entries {
		if selector.Matches(e.Meta.Subject) {
			matches = append(matches, e)
		}
	}
	return matches
}

func banned(ban *purge.Selector, entries []*Entry, brief bool) []*Entry {
	scan := purge.NewScan(ban, banSteps)
	if brief {
		scan = purge.NewScan(ban, briefBanSteps)
	}
	var matches []*Entry
	for _, e := range entries {
		if scan.Reaches(e.Meta.Subject) && (!scan.WantsDetail(0) || scan.Confirms(e.Meta.Subject.Tags, e.Header().Get("Content-Type"))) {
			matches = append(matches, e)
		}
	}
	return matches
}

func (t *Tier) purgeAmong(selector *purge.Selector, entries []*Entry) int64 {
	t.Mu.Lock()
	defer t.Mu.Unlock()
	count := int64(0)
	for _, e := range entries {
		if !holds(t, e) || (selector.Stale && e.FreshUntil == 0) {
			continue
		}
		if !e.Backed && !e.Meta.Part {
			count++
		}
		if selector.Stale {
			e.FreshUntil = 0
		} else {
			remove(t, e)
		}
	}
	return count
}
