package index

import (
	"slices"
	"time"

	"github.com/traefik-lscache/traefik-lscache/plugin/purge"
)

// matcher asks a selector about entries whose key, client and tags are known only as groups. It
// shows the selector a subject that has the selector's own key, client or tag where the entry is in
// that group, so the rules of matching stay in the purge package alone.
type matcher struct {
	x           *Index
	selector    *purge.Selector
	keyGroup    uint32
	clientGroup uint32
	urlGroups   []keyedGroup
	tags        []string // those that can decide a match
	view        purge.Subject
	scan        *purge.Scan // of a ban
	read        Reader
	deadline    time.Time // of the scan; zero: none
}

// keyedGroup is the entries that a rule's key gives to the selector's URL, with a key of their form.
type keyedGroup struct {
	ref uint32
	key string
}

// Reader fetches what the index does not keep of an entry. An entry that it cannot read is purged.
type Reader func(Place) (tags []string, contentType string, ok bool)

// A ban may take a few seconds, in which writes wait and lookups do not. That is enough to read
// a quarter of a million entries. The time stops a slow disk from outlasting the plugin's call.
const (
	banSteps  = 1 << 31
	readSteps = 1 << 13
	banTime   = 5 * time.Second
)

// noTag is the tag under which the index files the entries that have none.
const noTag = ""

func (x *Index) matcher(selector *purge.Selector) *matcher {
	m := &matcher{x: x, selector: selector}
	if selector.Client != "" {
		m.clientGroup = x.byHash.find(x.hash(byClient, selector.Client))
	}
	switch selector.Kind {
	case purge.KindKey:
		m.keyGroup = x.byHash.find(x.hash(byKey, selector.Value))
	case purge.KindTag:
		if selector.Value != noTag {
			m.tags = []string{selector.Value, purge.PublicPrefix + selector.Value}
		}
	case purge.KindUntagged:
		asTag := *selector
		asTag.Kind, asTag.Value = purge.KindTag, noTag
		m.selector, m.tags = &asTag, []string{noTag}
	case purge.KindURL, purge.KindPastedURL:
		for _, names := range x.keyedParameters {
			if ref := x.byHash.find(x.keyedURLHash(selector.Value, names)); ref != 0 {
				m.urlGroups = append(m.urlGroups, keyedGroup{ref, purge.KeyWithParameters(names)})
			}
		}
	case purge.KindBan:
		m.scan = purge.NewScan(selector, banSteps)
	}
	return m
}

func (x *Index) keyedURLHash(url, names string) uint64 {
	return x.hash(byKeyedURL, names+"\n"+purge.AsKeyed(url, names))
}

// joinKeyedURL returns the hash of an entry's group, and notes how a selector can find it.
func (x *Index) joinKeyedURL(url, names string) uint64 {
	if !slices.Contains(x.keyedParameters, names) {
		x.keyedParameters = append(x.keyedParameters, names)
	}
	return x.keyedURLHash(url, names)
}

// show sets the view to a member of the partition that has none of the selector's key, client and tags.
func (m *matcher) show(partition uint32) {
	p := m.x.scopes.at(partition)
	m.view = purge.Subject{Middleware: p.Middleware, Site: p.Site, Host: p.Host, Rule: p.Rule, Tags: m.view.Tags[:0]}
	if m.selector.Kind == purge.KindKey && m.selector.Value == "" {
		m.view.Key = "other"
	}
	if p.Private {
		m.view.Client = "other"
		if m.selector.Client == m.view.Client {
			m.view.Client = "another"
		}
	}
}

func (m *matcher) matches(slot Slot) bool {
	e := m.x.entries.at(slot)
	m.show(e.partition)
	m.view.URL, m.view.Aliases = e.names()
	for _, keyed := range m.urlGroups {
		if e.in(keyed.ref) {
			m.view.Key = keyed.key
		}
	}
	if m.keyGroup != 0 && e.group(0) == m.keyGroup {
		m.view.Key = m.selector.Value
	}
	if m.clientGroup != 0 && e.in(m.clientGroup) {
		m.view.Client = m.selector.Client
	}
	for _, tag := range m.tags {
		if ref := m.x.byHash.find(m.x.tagHash(e.partition, tag)); ref != 0 && e.in(ref) {
			m.view.Tags = append(m.view.Tags, tag)
		}
	}
	if m.scan != nil {
		if !m.deadline.IsZero() && time.Now().After(m.deadline) {
			m.scan, m.deadline = purge.NewScan(m.selector, 0), time.Time{}
		}
		return m.scan.Reaches(&m.view) && m.confirms(e.Place)
	}
	return m.selector.Matches(&m.view)
}

func (m *matcher) confirms(place Place) bool {
	if m.read == nil || !m.scan.WantsDetail(readSteps) {
		return true
	}
	tags, contentType, ok := m.read(place)
	return !ok || m.scan.Confirms(tags, contentType)
}

// narrow returns the one group that holds every match, if the selector names such a group.
func (m *matcher) narrow() (uint32, bool) {
	switch kind := m.selector.Kind; {
	case kind == purge.KindKey:
		return m.keyGroup, true
	case m.selector.Client != "":
		return m.clientGroup, true
	case kind == purge.KindURL || kind == purge.KindPastedURL || kind == purge.KindPath:
		return m.x.byHash.find(m.x.pathHash(m.selector.Value)), true
	}
	return 0, false
}

// search reports the matches of a selector: whole groups where it can, and else single entries.
func (m *matcher) search(whole func(Group), single func(Slot)) {
	check := func(slot Slot) {
		if m.matches(slot) {
			single(slot)
		}
	}
	if ref, ok := m.narrow(); ok {
		m.x.eachMember(ref, check)
		return
	}
	anything := *m.selector
	anything.Kind = purge.KindAll
	m.x.eachPartition(m.selector.Site, func(ref uint32) {
		m.show(ref)
		scope := m.x.scopes.at(ref).Scope
		switch {
		case m.selector.Kind == purge.KindTag:
			for _, tag := range m.tags {
				if m.view.Tags = append(m.view.Tags[:0], tag); m.selector.Matches(&m.view) {
					whole(Group{Scope: scope, Tagged: true, Tag: tag})
				}
			}
		case !anything.Matches(&m.view):
		case m.selector.Kind == purge.KindAll:
			whole(Group{Scope: scope})
		default:
			m.x.eachMember(m.x.byHash.find(m.x.wholeHash(ref)), check)
		}
	})
}

// scanLimit bounds the time that one call of Select takes.
const scanLimit = 100_000

// Select returns up to limit unpurged matches that lie after a slot, and the slot to go on from,
// which is 0 at the end. Slices are left out unless the selector names their key.
func (x *Index) Select(selector *purge.Selector, after Slot, limit int) (found []Slot, next Slot) {
	m := x.matcher(selector)
	add := func(slot Slot) {
		e := x.entries.at(slot)
		if e.order != 0 && (selector.Kind == purge.KindKey || !x.scopes.at(e.partition).Part) &&
			m.matches(slot) && !x.Purged(slot) {
			found = append(found, slot)
		}
	}
	if ref, ok := m.narrow(); ok {
		for _, slot := range x.members(ref) {
			if len(found) == limit {
				return found, found[limit-1]
			}
			if slot > after {
				add(slot)
			}
		}
		return found, 0
	}
	for slot := after; slot < x.entries.last; slot++ {
		if len(found) == limit || slot-after == scanLimit {
			return found, slot
		}
		add(slot + 1)
	}
	return found, 0
}
