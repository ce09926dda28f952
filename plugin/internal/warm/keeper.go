// Package warm remembers the most-used public pages, and has them fetched again after a purge or
// shortly before they expire. It knows no engine: each page comes with a way to fetch it.
package warm

import (
	"context"
	"hash/maphash"
	"net/http"
	"strings"
	"sync"

	"github.com/traefik-lscache/traefik-lscache/plugin/purge"
)

const (
	// A page that was asked for once is most often a crawler's.
	minUses = 2
	// For each page that may be kept: how many others are counted, and how much memory it may take on average.
	candidatesPerPage = 16
	bytesPerPage      = 32 << 10
	pageOverhead      = 1024

	maxQueuedSelectors = 4096
)

// Limits bound the work and the memory.
type Limits struct {
	Pages      int
	Rate       int // fetches a second
	Concurrent int
}

// Page is a stored public response, and how to get it again. It never changes.
type Page struct {
	ID         string // of the entry
	Subject    *purge.Subject
	BornAt     int64
	FreshUntil int64

	Request *http.Request // a guest's; nil if only a visitor can ask for this variant
	// Route ends when Traefik replaces the router. Its backend may be the one that a purge has retired.
	Route context.Context
	// Fetch runs the request through the cache, taking what is fresh only until staleUpTo for stale.
	Fetch func(req *http.Request, staleUpTo int64)
}

// record is what the keeper knows of one variant of a URL.
type record struct {
	name string
	page *Page
	tags string // each between line feeds, for a quick search
	size int
	heat int64 // uses, halved as time passes

	knownPurges int64 // the purges so far when the page was described
	purged      bool
	used        bool // since the last refresh
	unrewarded  int  // refreshes since the last use
	tried       bool // this page's expiry has had its refresh
	running     bool
}

type queuedPurge struct {
	number   int64
	selector *purge.Selector
}

// Keeper serves one middleware.
type Keeper struct {
	seed maphash.Seed

	mu         sync.Mutex // guards all below, and the records
	limits     Limits
	records    map[string]*record
	list       []*record // the same, and those that were dropped since the last round
	bytes      int
	floor      int64            // the heat that a newcomer must pass; 0 while there is room
	candidates map[uint64]int64 // uses, by the hash of a name without a record
	purges     int64
	queue      []queuedPurge
	running    int
	cooledAt   int64
}

// NewKeeper returns a keeper that does nothing until Run.
func NewKeeper(limits Limits) *Keeper {
	return &Keeper{seed: maphash.MakeSeed(), limits: limits, records: map[string]*record{}, candidates: map[uint64]int64{}}
}

// SetLimits changes the limits from the next round on. With no pages, the keeper forgets all.
func (k *Keeper) SetLimits(limits Limits) {
	k.mu.Lock()
	defer k.mu.Unlock()
	k.limits = limits
	if limits.Pages == 0 {
		k.records = map[string]*record{}
		k.candidates = map[uint64]int64{}
		k.list = nil
		k.queue = nil
		k.bytes = 0
	}
}

// Use counts a visitor's request for an entry, and reports whether the caller is to Describe it.
func Use(k *Keeper, name, id string) bool {
	k.mu.Lock()
	r := k.records[name]
	if r == nil {
		wanted := consider(k, name)
		k.mu.Unlock()
		return wanted
	}
	r.heat++
	r.used = true
	r.unrewarded = 0
	outdated := r.page.ID != id || r.page.Route.Err() != nil
	k.mu.Unlock()
	return outdated
}

func consider(k *Keeper, name string) bool {
	if len(k.candidates) >= candidatesPerPage*k.limits.Pages {
		k.candidates = map[uint64]int64{}
	}
	hash := maphash.String(k.seed, name)
	uses := k.candidates[hash] + 1
	k.candidates[hash] = uses
	return uses >= minUses && uses > k.floor && k.hasRoom()
}

// hasRoom lets newcomers in beyond the limits, by a quarter, until a round drops the coldest.
func (k *Keeper) hasRoom() bool {
	pages := k.limits.Pages + k.limits.Pages/4 + 1
	return k.limits.Pages > 0 && len(k.records) < pages && k.bytes < pages*bytesPerPage
}

// Describe says what a name now stands for, when Use has asked.
func (k *Keeper) Describe(name string, page *Page) {
	tags := "\n" + strings.Join(page.Subject.Tags, "\n") + "\n"
	size := pageOverhead + 3*len(name) + 3*len(tags) + HeaderSize(page.Request)
	k.mu.Lock()
	defer k.mu.Unlock()
	r := k.records[name]
	if r == nil {
		hash := maphash.String(k.seed, name)
		if k.candidates[hash] == 0 || !k.hasRoom() {
			return
		}
		r = &record{name: name, heat: k.candidates[hash], used: true}
		delete(k.candidates, hash)
		k.records[name] = r
		k.list = append(k.list, r)
	}
	if r.page == nil || r.page.ID != page.ID || r.page.FreshUntil != page.FreshUntil {
		r.purged = false
		r.tried = false
		r.knownPurges = k.purges
	}
	k.bytes += size - r.size
	r.page = page
	r.tags = tags
	r.size = size
}

// Purged takes note of a compiled selector. It returns at once, and a later round matches it. k may be nil.
func Purged(k *Keeper, selector *purge.Selector) {
	if k == nil || selector.Client != "" || selector.Scope == purge.ScopePrivate {
		return
	}
	k.mu.Lock()
	k.purges++
	if len(k.queue) == maxQueuedSelectors {
		// Fetching a page that is still fresh costs only a lookup.
		k.queue = []queuedPurge{{number: k.purges, selector: &purge.Selector{}}}
	} else if len(k.records) > 0 {
		k.queue = append(k.queue, queuedPurge{number: k.purges, selector: selector})
	}
	k.mu.Unlock()
}

// drop needs the lock.
func (k *Keeper) drop(r *record) {
	if k.records[r.name] == r {
		delete(k.records, r.name)
		k.bytes -= r.size
	}
}

// HeaderSize returns the length of a request's header. req may be nil.
func HeaderSize(req *http.Request) int {
	size := 0
	if req != nil {
		for name, lines := range req.Header {
			size += len(name) + len(strings.Join(lines, ""))
		}
	}
	return size
}
