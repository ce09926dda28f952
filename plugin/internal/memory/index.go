package memory

import (
	"strings"

	"github.com/traefik-lscache/traefik-lscache/plugin/purge"
)

const (
	// A purge lets hits through after this many entries.
	purgeBatch = 128
	// Where the agent has the entries too, a purge of more than this many may empty the tier instead.
	maxCandidates = 4096
	// Likewise, a batch of purges drops a site's entries rather than compare them with its patterns more often.
	maxComparisons = 1 << 16
	// The steps that a ban may take. With an agent it is brief, since the purge's caller waits for every Traefik.
	banSteps      = 1 << 30
	briefBanSteps = 1 << 26
)

// The index lists the entries of each term: a site, a client, a tag, a group of variants, or one of
// those that purge.URLTerms makes of a URL.

func variantsTerm(subject *purge.Subject) string {
	return "v" + subject.Client + subject.Key
}

func post(t *Tier, e *Entry) {
	subject := e.Meta.Subject
	e.postings = make([]int, 0, len(subject.Tags)+3)
	postUnder(t, e, "s"+subject.Site)
	for _, term := range purge.URLTerms(subject) {
		postUnder(t, e, term)
	}
	if subject.Client != "" {
		postUnder(t, e, "c"+subject.Client)
	}
	if e.Meta.Variant != "" {
		postUnder(t, e, variantsTerm(subject))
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
	variants := t.posted(variantsTerm(e.Meta.Subject))
	if len(variants) > 0 && len(variants) >= t.limits.Variants {
		remove(t, variants[len(variants)-1])
	}
}

// posted returns a term's entries, newest first. It needs the lock.
func (t *Tier) posted(term string) []*Entry {
	var entries []*Entry
	for number := t.index[term]; number != 0; {
		n := t.nodes.at[number]
		entries = append(entries, n.entry)
		number = n.older
	}
	return entries
}

// Purge applies a compiled selector, and returns how many of the entries it reached were in this
// tier alone. With mayClear, a large purge may remove more than it matches, but nothing of another site.
func (t *Tier) Purge(selector *purge.Selector, mayClear bool) int64 {
	entries := t.candidates(selector)
	if mayClear && len(entries) > maxCandidates && t.clearFor(selector) {
		return 0
	}
	return t.purgeInBatches(selector, matching(selector, entries, mayClear))
}

// clearFor empties the tier for a purge of everything or of a tag, unless that would cost another site
// its entries. It reports whether it did.
func (t *Tier) clearFor(selector *purge.Selector) bool {
	if selector.Host != "" || (selector.Kind != purge.KindAll && selector.Kind != purge.KindTag) {
		return false
	}
	t.Mu.Lock()
	defer t.Mu.Unlock()
	if selector.Site != "" && len(t.posted("s"+selector.Site)) < len(t.Entries) {
		return false
	}
	t.reset()
	return true
}

// Lighten prepares the tier of a middleware for a batch of purges. Where their patterns would take long to
// compare with a site's entries, it drops those that the agent has too, which cost only a lookup to get back.
func (t *Tier) Lighten(selectors []*purge.Selector, middleware string) {
	patterns := map[string]int{} // by site
	for _, selector := range selectors {
		if len(termsOf(selector)) == 0 && (selector.Middleware == "" || selector.Middleware == middleware) {
			patterns[selector.Site]++
		}
	}
	for site, count := range patterns {
		wholeSite := &purge.Selector{Site: site}
		if entries := t.candidates(wholeSite); count > 1 && count*len(entries) > maxComparisons {
			t.purgeInBatches(wholeSite, backedAmong(entries))
		}
	}
}

func backedAmong(entries []*Entry) []*Entry {
	var backed []*Entry
	for _, e := range entries {
		if e.Backed {
			backed = append(backed, e)
		}
	}
	return backed
}

func (t *Tier) purgeInBatches(selector *purge.Selector, entries []*Entry) int64 {
	count := int64(0)
	for len(entries) > 0 {
		batch := entries
		if len(batch) > purgeBatch {
			batch = batch[:purgeBatch]
		}
		count += t.purgeAmong(selector, batch)
		entries = entries[len(batch):]
	}
	return count
}

// candidates may list an entry twice, if it has two names.
func (t *Tier) candidates(selector *purge.Selector) []*Entry {
	terms := termsOf(selector)
	if len(terms) == 0 && selector.Site == "" {
		return t.everyEntry()
	}
	if len(terms) == 0 {
		terms = []string{"s" + selector.Site}
	}
	t.Mu.Lock()
	defer t.Mu.Unlock()
	entries := t.posted(terms[0])
	for _, term := range terms[1:] {
		entries = append(entries, t.posted(term)...)
	}
	return entries
}

// MayHold is false if the tier has nothing under a URL's terms. It costs far less than a Purge that
// finds nothing, which counts because every write asks every tier.
func MayHold(t *Tier, terms []string) bool {
	found := false
	t.Mu.Lock()
	for i := 0; i < len(terms) && !found; i++ {
		found = t.index[terms[i]] != 0
	}
	t.Mu.Unlock()
	return found
}

// everyEntry holds the lock only for one copy of the nodes. A node keeps its entry and its term for
// good, and each entry has one node for its site.
func (t *Tier) everyEntry() []*Entry {
	t.Mu.Lock()
	all := make([]*node, len(t.nodes.at))
	copy(all, t.nodes.at)
	t.Mu.Unlock()
	var entries []*Entry
	for _, n := range all {
		if n.term != "" && n.term[0] == 's' {
			entries = append(entries, n.entry)
		}
	}
	return entries
}

// termsOf returns terms that list all that a selector matches, or none if it takes a search.
func termsOf(selector *purge.Selector) []string {
	switch {
	case selector.Client != "":
		return []string{"c" + selector.Client}
	case selector.Kind == purge.KindTag:
		return []string{"t" + strings.TrimPrefix(selector.Value, purge.PublicPrefix)}
	}
	return purge.TermsOfURL(selector)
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
