package engine

import (
	"context"
	"net"
	"net/http"
	"net/url"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/config"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/host"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/htaccess"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/request"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/storage"
)

// A site that has reported the rules of its .htaccess is served by a handler of its own, whose
// settings are the operator's with those rules applied. Settings never change, so no request sees
// two sets of rules, and no handler takes an entry that was stored under others. Sites with the same
// rules share a handler.

const (
	maxDoors = 16384

	// Proxies refuse a response with more than a few KiB of headers.
	maxSiteFacts = 6 << 10
)

// chooser has the handlers of one router, and picks one for each request.
type chooser struct {
	life     context.Context
	next     http.Handler
	settings *config.Settings // the operator's
	cache    *storage.Cache
	plain    http.HandlerFunc // for a site without rules

	mu    sync.RWMutex
	doors map[string]*door // by the request's host

	building sync.Mutex              // guards the two below
	sites    map[string]*door        // the latest door of each site that has a record
	handlers map[string]*siteHandler // by the part of a record that they obey
}

// door has the handlers for one site. It never changes.
type door struct {
	version int32 // of the records, when it was made
	record  string
	top     http.HandlerFunc
	folders []string // those below the top that have rules, each before those above it
	below   []http.HandlerFunc
}

type siteHandler struct {
	serve  http.HandlerFunc
	retire context.CancelFunc
	users  int // the doors in sites that have it
}

// bySite returns the front door of a router whose sites may report rules.
func bySite(e *router) http.HandlerFunc {
	c := &chooser{life: e.life, next: e.backend.Next, settings: e.settings, cache: e.cache, plain: handlerOf(e)}
	c.doors = map[string]*door{}
	c.sites = map[string]*door{}
	c.handlers = map[string]*siteHandler{}
	plain, version := c.plain, c.cache.SiteRules.Version
	return func(rw http.ResponseWriter, req *http.Request) {
		if atomic.LoadInt32(version) == 0 {
			plain(rw, req)
		} else {
			handlerFor(c, req, atomic.LoadInt32(version))(rw, req)
		}
	}
}

func handlerFor(c *chooser, req *http.Request, version int32) http.HandlerFunc {
	c.mu.RLock()
	d := c.doors[req.Host]
	c.mu.RUnlock()
	if d == nil || d.version != version {
		d = renewDoor(c, req.Host, version)
	}
	if d.folders == nil {
		return d.top
	}
	return handlerBelow(d, req.URL.Path)
}

func handlerBelow(d *door, path string) http.HandlerFunc {
	for i, folder := range d.folders {
		if strings.HasPrefix(path, folder) {
			return d.below[i]
		}
	}
	return d.top
}

// renewDoor reads the record after the version has been read, so a door is never older than it claims.
func renewDoor(c *chooser, hostName string, version int32) *door {
	site := request.SiteOfHost(c.settings, hostName)
	d := &door{top: c.plain}
	if storage.SiteRecord(c.cache, site) != "" {
		*d = *doorOf(c, site)
	}
	d.version = version
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(c.doors) >= maxDoors {
		c.doors = map[string]*door{}
	}
	// A longer host is not a name in DNS, and would only take up memory.
	if len(hostName) <= 260 {
		c.doors[hostName] = d
	}
	return d
}

func doorOf(c *chooser, site string) *door {
	c.building.Lock()
	defer c.building.Unlock()
	old, record := c.sites[site], storage.SiteRecord(c.cache, site)
	if old != nil && old.record == record {
		return old
	}
	d := &door{record: record, top: useHandler(c, htaccess.Along(record, "/"))}
	for _, folder := range htaccess.Folders(record) {
		if folder != "/" {
			d.folders = append(d.folders, folder)
			d.below = append(d.below, useHandler(c, htaccess.Along(record, folder)))
		}
	}
	if old != nil {
		closeDoor(c, site)
	}
	if len(c.sites) >= maxDoors {
		closeForgotten(c)
	}
	c.sites[site] = d
	return d
}

// closeForgotten always frees room, since storage keeps fewer records than there can be doors.
func closeForgotten(c *chooser) {
	for site := range c.sites {
		if storage.SiteRecord(c.cache, site) == "" {
			closeDoor(c, site)
		}
	}
}

// closeDoor retires the handlers that no other site uses. They finish their requests, as a router does that Traefik has replaced.
func closeDoor(c *chooser, site string) {
	d := c.sites[site]
	delete(c.sites, site)
	for _, folder := range append([]string{"/"}, d.folders...) {
		along := htaccess.Along(d.record, folder)
		if handler := c.handlers[along]; handler != nil && handler.users > 1 {
			handler.users--
		} else if handler != nil {
			handler.retire()
			delete(c.handlers, along)
		}
	}
}

func useHandler(c *chooser, along string) http.HandlerFunc {
	if along == htaccess.None {
		return c.plain
	}
	handler := c.handlers[along]
	if handler == nil {
		s := config.ForSite(c.settings, along)
		if problems := s.SiteRules.Problems; problems != nil {
			host.Errorf("a site's rules cannot all be obeyed; lscache check lists them: %s", problems[0])
		}
		life, retire := context.WithCancel(c.life)
		handler = &siteHandler{serve: handlerOf(routerOn(life, c.next, s, c.cache)), retire: retire}
		c.handlers[along] = handler
	}
	handler.users++
	return handler.serve
}

// siteFacts tells lscache check which rules are in force. They name the cookies and agents that get past
// the cache, so only a client that may purge is told more than that there are some.
func siteFacts(s *config.Settings, req *http.Request) string {
	rules, client := s.SiteRules, s.ClientIP(req)
	if rules == nil {
		return ""
	}
	facts := "; site-rules=" + rules.Digest
	if rules.WordPress {
		facts += "; cms=wordpress"
	}
	if net.ParseIP(client).IsLoopback() {
		facts += "; peer=loopback"
	}
	if rules.InForce == nil || !s.PurgeAllowed.Contains(client) {
		return facts
	}
	return withFacts(withFacts(facts, "rule", rules.InForce), "rule-problem", rules.Problems)
}

func withFacts(facts, name string, texts []string) string {
	for _, text := range texts {
		if len(facts) > maxSiteFacts {
			return facts + "; " + name + "=" + url.QueryEscape("There is more than fits here; lscache import shows it all.")
		}
		if len(text) > 600 {
			text = text[:600] + "..."
		}
		facts += "; " + name + "=" + url.QueryEscape(text)
	}
	return facts
}
