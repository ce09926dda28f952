package warm

import (
	"context"
	"sort"
	"strings"
	"time"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/host"
	"github.com/traefik-lscache/traefik-lscache/plugin/purge"
)

const (
	// A purge is acted on one round later. Applications send theirs in bursts, and some before they commit.
	roundTime = 500 * time.Millisecond
	slotPoll  = 5 * time.Millisecond

	halfLifeMs = 3600 * 1000
	// A page is given up after this many refreshes that no visitor came for.
	maxUnrewarded = 3

	minLeadMs = 2000
	maxLeadMs = 60 * 1000
)

// ranked is a record with its heat at one moment, so that sorting needs no lock.
type ranked struct {
	record *record
	heat   int64
}

// Run does the keeper's work until ctx ends.
func (k *Keeper) Run(ctx context.Context) {
	never := host.NewEvent()
	allowedAt := time.Now()
	for ctx.Err() == nil {
		end := time.Now().Add(roundTime)
		due := k.plan(host.Now())
		for len(due) > 0 && allowedAt.Before(end) && time.Now().Before(end) && ctx.Err() == nil {
			never.WaitFor(ctx, time.Until(allowedAt))
			if !k.hasSlot() {
				never.WaitFor(ctx, slotPoll)
				continue
			}
			if gap := k.start(due[0].record, host.Now()); gap > 0 {
				allowedAt = time.Now().Add(gap)
			}
			due = due[1:]
		}
		never.WaitFor(ctx, time.Until(end))
	}
}

// plan returns the pages to fetch, hottest first. It holds the lock for one record at a time.
func (k *Keeper) plan(now int64) []ranked {
	all, queue, cooling := k.beginRound(now)
	purges := byTarget(queue)
	var kept, due []ranked
	for _, r := range all {
		k.mu.Lock()
		if cooling {
			r.heat /= 2
		}
		if r.heat == 0 || (r.unrewarded >= maxUnrewarded && !r.running) {
			k.drop(r)
		}
		if k.records[r.name] == r {
			kept = append(kept, ranked{record: r, heat: r.heat})
			if isDue(r, now) {
				due = append(due, ranked{record: r, heat: r.heat})
			}
		}
		k.mu.Unlock()
		if len(purges) > 0 {
			k.markIfPurged(r, purges)
		}
	}
	k.trim(kept)
	hottestFirst(due)
	return due
}

// beginRound takes the list, which trim gives back.
func (k *Keeper) beginRound(now int64) ([]*record, []queuedPurge, bool) {
	k.mu.Lock()
	defer k.mu.Unlock()
	all, purges := k.list, k.queue
	k.list = nil
	k.queue = nil
	cooling := k.cooledAt != 0 && now-k.cooledAt >= halfLifeMs
	if cooling {
		k.candidates = map[uint64]int64{}
	}
	if cooling || k.cooledAt == 0 {
		k.cooledAt = now
	}
	return all, purges, cooling
}

// isDue needs the lock.
func isDue(r *record, now int64) bool {
	if !r.purged && (r.tried || !r.used || now < r.page.FreshUntil-leadOf(r.page)) {
		return false
	}
	return !r.running && r.page.Request != nil && r.page.Route.Err() == nil
}

// leadOf is how long before its expiry a page is fetched: a tenth of its life, within bounds.
func leadOf(page *Page) int64 {
	life := page.FreshUntil - page.BornAt
	switch {
	case life < 2*minLeadMs:
		return life / 2
	case life < 10*minLeadMs:
		return minLeadMs
	case life > 10*maxLeadMs:
		return maxLeadMs
	}
	return life / 10
}

// byTarget files purges under the one path or key that they can reach, or else under "". Every write
// to an API makes such a purge, and it would else be tried on every page.
func byTarget(queue []queuedPurge) map[string][]queuedPurge {
	filed := map[string][]queuedPurge{}
	for _, p := range queue {
		target := ""
		if p.selector.Kind == purge.KindURL || p.selector.Kind == purge.KindKey {
			target = purge.FoldPath(p.selector.Value)
		}
		filed[target] = append(filed[target], p)
	}
	return filed
}

func (k *Keeper) markIfPurged(r *record, filed map[string][]queuedPurge) {
	k.mu.Lock()
	subject, tags, known := r.page.Subject, r.tags, r.knownPurges
	k.mu.Unlock()
	purges := append([]queuedPurge{}, filed[""]...)
	for _, name := range append(purge.Names(subject), subject.Key) {
		purges = append(purges, filed[purge.FoldPath(name)]...)
	}
	for _, p := range purges {
		if p.number <= known || (p.selector.Kind == purge.KindTag && !strings.Contains(tags, "\n"+p.selector.Value+"\n")) {
			continue
		}
		if p.selector.Matches(subject) {
			k.mu.Lock()
			r.purged = r.purged || p.number > r.knownPurges
			k.mu.Unlock()
		}
	}
}

// trim drops the coldest records that are past the limits.
func (k *Keeper) trim(kept []ranked) {
	if k.overfull() {
		hottestFirst(kept)
	}
	for len(kept) > 0 && k.overfull() {
		k.mu.Lock()
		k.drop(kept[len(kept)-1].record)
		k.mu.Unlock()
		kept = kept[:len(kept)-1]
	}
	list := make([]*record, 0, len(kept))
	floor := int64(0)
	for i, item := range kept {
		list = append(list, item.record)
		if i == 0 || item.heat < floor {
			floor = item.heat
		}
	}
	k.mu.Lock()
	defer k.mu.Unlock()
	k.list = append(list, k.list...)
	k.floor = 0
	if len(k.records) >= k.limits.Pages {
		k.floor = floor
	}
}

func (k *Keeper) overfull() bool {
	k.mu.Lock()
	defer k.mu.Unlock()
	return len(k.records) > k.limits.Pages || k.bytes > k.limits.Pages*bytesPerPage
}

func hottestFirst(items []ranked) {
	sort.Slice(items, func(a, b int) bool { return items[a].heat > items[b].heat })
}

func (k *Keeper) hasSlot() bool {
	k.mu.Lock()
	defer k.mu.Unlock()
	return k.running < k.limits.Concurrent
}

// start returns how long the next fetch must wait, or 0 if a visitor has got there first.
func (k *Keeper) start(r *record, now int64) time.Duration {
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.records[r.name] != r || !isDue(r, now) {
		return 0
	}
	page, staleUpTo := r.page, now
	if !r.purged {
		staleUpTo = page.FreshUntil
		r.tried = true
	}
	r.purged = false
	r.used = false
	r.running = true
	r.unrewarded++
	k.running++
	host.Go(func() { k.fetch(r, page, staleUpTo) })
	return time.Second / time.Duration(k.limits.Rate)
}

func (k *Keeper) fetch(r *record, page *Page, staleUpTo int64) {
	defer func() { k.finish(r) }()
	page.Fetch(page.Request.Clone(page.Request.Context()), staleUpTo)
}

func (k *Keeper) finish(r *record) {
	k.mu.Lock()
	defer k.mu.Unlock()
	r.running = false
	k.running--
}
