package storage

import (
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/host"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/htaccess"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/lease"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/wire"
)

// A site reports its rules in each response to a request for which the cache used other ones, and
// such a response is never stored. So a record may be late, refused or forgotten without harm: the
// site's pages are then not stored, and its next response says the same again.

const (
	// The agent keeps a site's record as a change to the rule of this name, in the place of its ttl.
	siteRecordPrefix = "*site "

	maxSites = 8192
	// Two backends of one site whose files differ would otherwise change its record with every response.
	maxChangesPerMinute = 30
	// Where a router takes any host, visitors can make up sites.
	maxSitesPerMinute = 1000

	// A response that reports a change waits this long for the other Traefiks to have it.
	shareWait  = 3 * time.Second
	shareRetry = 2 * time.Second
)

// SiteRules holds what the sites of one middleware have reported, as records of package htaccess.
type SiteRules struct {
	// Version counts the changes, so it is 0 while no site has a record. It is -1 until the agent has had
	// its chance to send some. It is read atomically.
	Version *int32

	mu        sync.Mutex
	count     int32
	records   map[string]string // by site
	fromAgent map[string]string // what the agent last said of each site
	unshared  map[string]bool   // the sites whose record the agent has yet to get
	retrying  bool
	minute    int64
	changes   map[string]int // by site, in that minute
}

func newSiteRules() *SiteRules {
	t := &SiteRules{Version: new(int32), records: map[string]string{}, fromAgent: map[string]string{}, unshared: map[string]bool{}}
	*t.Version = -1
	return t
}

// SiteRecord returns what a site has reported, or "".
func SiteRecord(c *Cache, site string) string {
	t := c.SiteRules
	if atomic.LoadInt32(t.Version) < 0 {
		lease.NewFence(c.Link, host.Now()) // after a start, this waits a moment for the agent
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	atomic.StoreInt32(t.Version, t.count)
	return t.records[site]
}

// LearnSiteRules takes the report in a response for a path. The change holds here when it returns,
// and in every attached Traefik too unless the agent is slow or away.
func LearnSiteRules(c *Cache, site, path, report string) {
	if !amendRecord(c.SiteRules, site, path, report, c.Link.Client != nil) || c.Link.Client == nil {
		return
	}
	done := make(chan bool, 2)
	timer := host.After(shareWait, func() { done <- false })
	host.Go(func() {
		shareSiteRules(c)
		done <- true
	})
	<-done
	timer.Stop()
}

func amendRecord(t *SiteRules, site, path, report string, shared bool) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	before := t.records[site]
	record, err := htaccess.Amend(before, report, path)
	if err != nil {
		host.Errorf("the pages of %.80q are not stored, because the report of its .htaccess is refused: %v", site, err)
		return false
	}
	if record == before || !mayChange(t, site) {
		return false
	}
	setRecord(t, site, record)
	if shared {
		t.unshared[site] = true
	}
	return true
}

func mayChange(t *SiteRules, site string) bool {
	if minute := host.Now() / 60000; minute != t.minute || t.changes == nil {
		t.minute = minute
		t.changes = map[string]int{}
	}
	if t.changes[site] >= maxChangesPerMinute {
		host.Errorf("the .htaccess that %.80q reports keeps changing, so few of its pages are stored; "+
			"if its hosts or paths have different document roots, give each a middleware of its own", site)
		return false
	}
	if t.records[site] == "" && len(t.changes) >= maxSitesPerMinute {
		return false
	}
	t.changes[site] = t.changes[site] + 1
	return true
}

// setRecord makes room by forgetting any one other site.
func setRecord(t *SiteRules, site, record string) {
	if t.records[site] == "" && len(t.records) >= maxSites {
		for other := range t.records {
			delete(t.records, other)
			delete(t.unshared, other)
			break
		}
	}
	t.records[site] = record
	t.count++
	atomic.StoreInt32(t.Version, t.count)
}

// shareSiteRules sends the agent the records that it lacks, and tries again later while it is away.
func shareSiteRules(c *Cache) {
	changes := takeUnshared(c.SiteRules)
	if len(changes) == 0 {
		return
	}
	err := c.SetRules(changes)
	switch {
	case err == nil:
	case c.Link.Attached() != nil:
		host.Errorf("the agent did not take a site's rules, so each Traefik learns them for itself: %v", err)
	case shareLater(c.SiteRules, changes):
		host.After(shareRetry, func() { retrySharing(c) })
	}
}

func takeUnshared(t *SiteRules) []*wire.RuleChange {
	t.mu.Lock()
	defer t.mu.Unlock()
	var changes []*wire.RuleChange
	for site := range t.unshared {
		changes = append(changes, &wire.RuleChange{Rule: siteRecordPrefix + site, TTL: t.records[site]})
	}
	t.unshared = map[string]bool{}
	return changes
}

// shareLater reports whether the caller has to start the timer.
func shareLater(t *SiteRules, changes []*wire.RuleChange) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, change := range changes {
		if site := strings.TrimPrefix(change.Rule, siteRecordPrefix); t.records[site] != "" {
			t.unshared[site] = true
		}
	}
	start := !t.retrying
	t.retrying = true
	return start
}

func retrySharing(c *Cache) {
	c.SiteRules.mu.Lock()
	c.SiteRules.retrying = false
	c.SiteRules.mu.Unlock()
	registryLock.Lock()
	open := caches[c.identity+"\n"+c.name] == c
	registryLock.Unlock()
	if open {
		shareSiteRules(c)
	}
}

// receiveSiteRules takes the sites' records out of the agent's rule changes, and returns the rest.
func receiveSiteRules(t *SiteRules, changes map[string]*wire.RuleChange) map[string]*wire.RuleChange {
	t.mu.Lock()
	defer t.mu.Unlock()
	rest := map[string]*wire.RuleChange{}
	for name, change := range changes {
		site := strings.TrimPrefix(name, siteRecordPrefix)
		if site == name {
			rest[name] = change
			continue
		}
		// Only news counts, since the agent may not have heard of this Traefik's latest record.
		if change.TTL != t.fromAgent[site] && change.TTL != t.records[site] && !t.unshared[site] {
			setRecord(t, site, change.TTL)
		}
		t.fromAgent[site] = change.TTL
	}
	return rest
}
