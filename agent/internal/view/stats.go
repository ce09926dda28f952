// Package view is what the command line and the dashboard share: how a selection is typed, and the
// agent's answers in the shape that people and scripts see. No shape has a key or a visitor's
// identity, because those can hold cookies.
package view

import (
	"cmp"
	"slices"
	"time"

	"github.com/traefik-lscache/traefik-lscache/agent/internal/explain"
	"github.com/traefik-lscache/traefik-lscache/plugin/reason"
	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

// Stats is the state of an agent. Totals run from StartedAt.
type Stats struct {
	Version   string    `json:"version"`
	StartedAt time.Time `json:"startedAt"`
	Dir       string    `json:"dir"`
	Plugins   int64     `json:"plugins"`
	Cluster   string    `json:"cluster,omitempty"`
	Warnings  []string  `json:"warnings,omitempty"`

	Attached []Plugin `json:"attached"`

	Store    Usage   `json:"store"`
	Memory   Usage   `json:"memory"`
	KeyValue Usage   `json:"keyValue"`
	Fetches  Fetches `json:"fetches"`

	Requests    Requests         `json:"requests"`
	HitRatio    float64          `json:"hitRatio"`
	HitsByTier  map[string]int64 `json:"hitsByTier"`
	BytesServed int64            `json:"bytesServed"`
	Reasons     []Reason         `json:"reasons"`

	Stored  int64   `json:"stored"`
	Purges  int64   `json:"purges"`
	Removed Removed `json:"removed"`
}

// Usage is how full a tier is.
type Usage struct {
	Entries  int64 `json:"entries"`
	Bytes    int64 `json:"bytes"`
	MaxBytes int64 `json:"maxBytes"`
}

// Fetches is the state of the queues before the backends. Max is 0 if no middleware has maxFetches.
type Fetches struct {
	Running int64 `json:"running"`
	Queued  int64 `json:"queued"`
	Max     int64 `json:"max"`
}

// Requests counts visitors' requests. Purges, the manager API and key-value calls are left out.
type Requests struct {
	Total       int64 `json:"total"`
	Hit         int64 `json:"hit"`
	Stale       int64 `json:"stale"`
	Revalidated int64 `json:"revalidated"`
	Miss        int64 `json:"miss"`
	Refused     int64 `json:"refused"`
	Bypass      int64 `json:"bypass"`
	// Writes is how many of the refused and bypassed requests have a method that is never cached, such as POST.
	// No cache could have answered them, so the hit ratio leaves them out.
	Writes int64 `json:"writes"`
}

// Removed counts the entries that left the store, by cause.
type Removed struct {
	Purged   int64 `json:"purged"`
	Evicted  int64 `json:"evicted"`
	Expired  int64 `json:"expired"`
	Replaced int64 `json:"replaced"`
	Damaged  int64 `json:"damaged"`
}

// Reason is one cause of requests that reached the backend.
type Reason struct {
	explain.Reason
	Requests int64  `json:"requests"`
	Stored   bool   `json:"stored"`
	Example  string `json:"example"`
}

// NewStats sums the agent's counts over all middlewares.
func NewStats(stats *pb.StatsResponse) Stats {
	s := Stats{
		Version: stats.GetVersion(), StartedAt: timeOf(stats.GetStartedAt()), Dir: stats.GetDir(),
		Plugins: stats.GetWatchers(), Attached: pluginsOf(stats.GetPlugins()), Cluster: stats.GetCluster(), Warnings: stats.GetWarnings(),
		Store:      Usage{stats.GetEntries(), stats.GetBytes(), stats.GetMaxBytes()},
		KeyValue:   Usage{stats.GetValues(), stats.GetValueBytes(), stats.GetMaxValueBytes()},
		HitsByTier: map[string]int64{}, Reasons: reasonsOf(stats.GetCounts()),
		Stored: stats.GetEntriesStored(), Purges: stats.GetPurges(),
		Removed: Removed{
			Purged: stats.GetEntriesPurged(), Evicted: stats.GetEntriesEvicted(), Expired: stats.GetEntriesExpired(),
			Replaced: stats.GetEntriesReplaced(), Damaged: stats.GetEntriesDamaged(),
		},
	}
	for _, use := range stats.GetMemory() {
		s.Memory.Entries += use.GetEntries()
		s.Memory.Bytes += use.GetBytes()
		s.Memory.MaxBytes += use.GetMaxBytes()
		s.Fetches.Running += use.GetFetchesRunning()
		s.Fetches.Queued += use.GetFetchesQueued()
		s.Fetches.Max += use.GetMaxFetches()
	}
	for _, count := range stats.GetCounts() {
		s.add(count)
	}
	if reads := s.Requests.Total - s.Requests.Writes; reads > 0 {
		s.HitRatio = float64(s.Requests.Hit+s.Requests.Stale) / float64(reads)
	}
	return s
}

func (s *Stats) add(count *pb.Count) {
	r := &s.Requests
	counter := map[string]*int64{
		"hit": &r.Hit, "stale": &r.Stale, "revalidated": &r.Revalidated, "miss": &r.Miss, "refused": &r.Refused, "bypass": &r.Bypass,
	}[count.GetResult()]
	if counter == nil {
		return
	}
	*counter += count.GetRequests()
	r.Total += count.GetRequests()
	s.BytesServed += count.GetBytes()
	if count.GetReason() == reason.Method {
		r.Writes += count.GetRequests()
	}
	if counter == &r.Hit {
		s.HitsByTier[count.GetTier()] += count.GetRequests()
	}
}

// reasonsOf puts the most frequent reason first.
func reasonsOf(counts []*pb.Count) []Reason {
	reasons := []Reason{}
	for _, count := range counts {
		result := count.GetResult()
		if count.GetReason() == "" || (result != "miss" && result != "refused" && result != "bypass") {
			continue
		}
		at := slices.IndexFunc(reasons, func(r Reason) bool { return r.Name == count.GetReason() })
		if at < 0 {
			at = len(reasons)
			reasons = append(reasons, Reason{Reason: explain.Lookup(count.GetReason()), Stored: result == "miss"})
		}
		reasons[at].Requests += count.GetRequests()
		reasons[at].Example = cmp.Or(reasons[at].Example, count.GetExample())
	}
	slices.SortFunc(reasons, func(a, b Reason) int {
		return cmp.Or(cmp.Compare(b.Requests, a.Requests), cmp.Compare(a.Name, b.Name))
	})
	return reasons
}

// timeOf keeps to the years that JSON can hold.
func timeOf(unixMilli int64) time.Time {
	const endOf9999 = 253402300799000
	return time.UnixMilli(min(max(unixMilli, 0), endOf9999)).UTC()
}
