package index

import "github.com/traefik-lscache/traefik-lscache/plugin/purge"

// Scope is the part of a subject that many entries share.
type Scope struct {
	Middleware, Site, Host, Rule string
	Private, Part                bool
}

// ScopeOf returns the scope of an entry.
func ScopeOf(subject *purge.Subject, part bool) Scope {
	return Scope{
		Middleware: subject.Middleware, Site: subject.Site, Host: subject.Host, Rule: subject.Rule,
		Private: subject.Client != "", Part: part,
	}
}

// partition counts the entries of one scope. A selector of everything or of a tag reaches all of a
// partition's group or none of it, which is what lets a purge count without visiting.
type partition struct {
	Scope
	site     *site
	members  int
	live     int // members that are not purged
	liveCost int64
	position int // in bySite
}

func (p *partition) memory() int64 {
	return 400 + int64(len(p.Middleware)+len(p.Site)+len(p.Host)+len(p.Rule))
}

type partitions struct {
	scopes  slab[partition]
	byScope map[Scope]uint32
	bySite  map[string][]uint32
}

func (x *Index) partitionFor(scope Scope) uint32 {
	ref, ok := x.byScope[scope]
	if !ok {
		ref = x.scopes.add(partition{Scope: scope, site: x.siteFor(scope.Site), position: len(x.bySite[scope.Site])})
		x.byScope[scope] = ref
		x.bySite[scope.Site] = append(x.bySite[scope.Site], ref)
		x.memory += x.scopes.at(ref).memory()
	}
	return ref
}

func (x *Index) leavePartition(ref uint32) {
	p := x.scopes.at(ref)
	if p.members--; p.members > 0 {
		return
	}
	site := x.bySite[p.Site]
	last := site[len(site)-1]
	site[p.position] = last
	x.scopes.at(last).position = p.position
	if len(site) == 1 {
		delete(x.bySite, p.Site)
	} else {
		x.bySite[p.Site] = site[:len(site)-1]
	}
	delete(x.byScope, p.Scope)
	x.memory -= p.memory()
	x.scopes.release(ref)
}

// eachPartition visits the partitions of a site, or all if it is empty.
func (x *Index) eachPartition(site string, visit func(ref uint32)) {
	if site != "" {
		for _, ref := range x.bySite[site] {
			visit(ref)
		}
		return
	}
	for _, ref := range x.byScope {
		visit(ref)
	}
}

// Usage sums the unpurged entries of a middleware, or of all if it is empty. Slices add only bytes.
func (x *Index) Usage(middleware string) (entries, bytes int64) {
	x.eachPartition("", func(ref uint32) {
		p := x.scopes.at(ref)
		if middleware != "" && p.Middleware != middleware {
			return
		}
		bytes += p.liveCost
		if !p.Part {
			entries += int64(p.live)
		}
	})
	return entries, bytes
}
