package admin

import (
	"context"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/traefik-lscache/traefik-lscache/agent/internal/explain"
	"github.com/traefik-lscache/traefik-lscache/plugin/histogram"
	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

// Label values come from plugins. Those outside these bounds are summed under "other".
const (
	maxMiddlewares = 256
	other          = "other"
)

var (
	results = []string{"hit", "stale", "revalidated", "miss", "refused", "bypass", "purge", "manager", "kv-get", "kv-set", "kv-delete"}
	tiers   = []string{"", "memory", "disk", "fill"}
)

// Metric describes one of the cache's metrics.
type Metric struct {
	Name, Type, Help string
	Labels           []string
}

// Metrics lists the cache's metrics, for the manual.
var Metrics []Metric

type metric struct {
	*prometheus.Desc
	kind   prometheus.ValueType
	labels int
}

func declare(name, kind, help string, labels ...string) *prometheus.Desc {
	Metrics = append(Metrics, Metric{"lscache_" + name, kind, help, labels})
	return prometheus.NewDesc("lscache_"+name, help, labels, nil)
}

func counter(name, help string, labels ...string) *metric {
	return &metric{declare(name+"_total", "counter", help, labels...), prometheus.CounterValue, len(labels)}
}

func gauge(name, help string, labels ...string) *metric {
	return &metric{declare(name, "gauge", help, labels...), prometheus.GaugeValue, len(labels)}
}

var (
	requests    = counter("requests", "Client requests, by what the cache did.", "middleware", "result", "tier")
	misses      = counter("misses", "Requests whose response was fetched and stored, by reason.", "middleware", "reason")
	refusals    = counter("refusals", "Requests whose response was not stored, by reason.", "middleware", "reason")
	servedBytes = counter("served_bytes", "Body bytes served from the cache.", "middleware", "tier")

	// The agent's tally has bounded the labels of these two.
	siteRequests   = counter("site_requests", "Client requests of each site: hit, stored, uncached or write.", "middleware", "site", "outcome")
	backendSeconds = declare("backend_seconds", "histogram", "How long client requests waited for the backend to begin its response.", "middleware", "site")

	// work holds the results that are not client requests.
	work = map[string]*metric{
		"fill":         counter("fills", "Fetches from the backend into the cache.", "middleware"),
		"fill-aborted": counter("aborted_fills", "Fills that ended before their body did.", "middleware"),
		"wait":         counter("coalesced_waits", "Times that a request waited for another's fetch.", "middleware"),
		"fragment":     counter("esi_fragments", "ESI fragments that were included.", "middleware"),
	}

	memoryBytes    = gauge("memory_bytes", "Size of the plugins' memory tiers.", "middleware")
	memoryMaxBytes = gauge("memory_max_bytes", "Cap on the plugins' memory tiers.", "middleware")
	memoryEntries  = gauge("memory_entries", "Entries in the plugins' memory tiers.", "middleware")
	fetchesRunning = gauge("fetches_running", "Fetches that hold one of the places of maxFetches.", "middleware")
	fetchesQueued  = gauge("fetches_queued", "Fetches that wait for such a place.", "middleware")
	fetchesMax     = gauge("fetches_max", "The setting maxFetches, summed over the plugins.", "middleware")
	clusterState   = gauge("cluster_state", "1 for the agent's present state in its cluster.", "state")
	buildInfo      = gauge("build_info", "Always 1.", "version")

	totals = map[*metric]func(*pb.StatsResponse) int64{
		gauge("attached_plugins", "Plugins that use this agent."):              (*pb.StatsResponse).GetWatchers,
		gauge("store_entries", "Entries in the store."):                        (*pb.StatsResponse).GetEntries,
		gauge("store_bytes", "Size of the store."):                             (*pb.StatsResponse).GetBytes,
		gauge("store_max_bytes", "Cap on the store."):                          (*pb.StatsResponse).GetMaxBytes,
		gauge("kv_values", "Values in the key-value store."):                   (*pb.StatsResponse).GetValues,
		gauge("kv_bytes", "Size of the key-value store."):                      (*pb.StatsResponse).GetValueBytes,
		gauge("kv_max_bytes", "Quota of the key-value store."):                 (*pb.StatsResponse).GetMaxValueBytes,
		counter("purges", "Purges that were applied."):                         (*pb.StatsResponse).GetPurges,
		counter("stored_entries", "Entries written to the store."):             (*pb.StatsResponse).GetEntriesStored,
		counter("evictions", "Entries removed to make room."):                  (*pb.StatsResponse).GetEntriesEvicted,
		counter("purged_entries", "Entries that purges matched."):              (*pb.StatsResponse).GetEntriesPurged,
		counter("expired_entries", "Entries removed at the end of their use."): (*pb.StatsResponse).GetEntriesExpired,
		counter("replaced_entries", "Entries replaced by a newer response."):   (*pb.StatsResponse).GetEntriesReplaced,
		counter("damaged_entries", "Entries removed because of a bad body."):   (*pb.StatsResponse).GetEntriesDamaged,
	}
)

func metricsHandler(backend Backend) http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(
		&collector{backend: backend, middlewares: map[string]bool{}},
		collectors.NewGoCollector(),
		collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}),
	)
	return promhttp.HandlerFor(registry, promhttp.HandlerOpts{})
}

// collector turns one Stats call into one scrape, so the metrics cannot differ from "lscache stats".
type collector struct {
	backend Backend

	mu          sync.Mutex
	middlewares map[string]bool // those with a label of their own, which they keep
}

// scrape sums the rows that bounding gives the same labels.
type scrape map[series]int64

type series struct {
	*metric
	values [3]string
}

func (s scrape) add(m *metric, value int64, labels ...string) {
	key := series{metric: m}
	copy(key.values[:], labels)
	s[key] += value
}

// Describe sends nothing, which tells the registry to check each scrape instead.
func (*collector) Describe(chan<- *prometheus.Desc) {}

func (c *collector) Collect(out chan<- prometheus.Metric) {
	ctx, cancel := context.WithTimeout(context.Background(), 10*time.Second)
	defer cancel()
	stats, err := c.backend.Stats(ctx, &pb.StatsRequest{})
	if err != nil {
		out <- prometheus.NewInvalidMetric(buildInfo.Desc, err)
		return
	}
	for key, value := range c.read(stats) {
		out <- prometheus.MustNewConstMetric(key.Desc, key.kind, float64(value), key.values[:key.labels]...)
	}
	for _, row := range stats.GetTraffic() {
		out <- backendTime(row)
	}
}

func (c *collector) read(stats *pb.StatsResponse) scrape {
	s := scrape{}
	s.add(buildInfo, 1, stats.GetVersion())
	for m, get := range totals {
		s.add(m, get(stats))
	}
	for _, count := range stats.GetCounts() {
		s.addCount(c.label(count.GetMiddleware()), count)
	}
	for _, use := range stats.GetMemory() {
		middleware := c.label(use.GetMiddleware())
		s.add(memoryBytes, use.GetBytes(), middleware)
		s.add(memoryMaxBytes, use.GetMaxBytes(), middleware)
		s.add(memoryEntries, use.GetEntries(), middleware)
		s.add(fetchesRunning, use.GetFetchesRunning(), middleware)
		s.add(fetchesQueued, use.GetFetchesQueued(), middleware)
		s.add(fetchesMax, use.GetMaxFetches(), middleware)
	}
	for _, row := range stats.GetTraffic() {
		s.addSite(row)
	}
	if stats.GetCluster() != "" {
		for _, state := range []string{"connected", "disconnected", "untrusted"} {
			s.add(clusterState, 0, state)
		}
		s.add(clusterState, 1, stats.GetCluster())
	}
	return s
}

func (s scrape) addCount(middleware string, count *pb.Count) {
	// These start at 0, because a rate misses the first increase of a series that appears with it.
	for _, m := range work {
		s.add(m, 0, middleware)
	}
	if m := work[count.GetResult()]; m != nil {
		s.add(m, count.GetRequests(), middleware)
		return
	}
	result, tier, reason := oneOf(results, count.GetResult()), oneOf(tiers, count.GetTier()), count.GetReason()
	if !explain.Known(reason) {
		reason = other
	}
	s.add(requests, count.GetRequests(), middleware, result, tier)
	if count.GetBytes() > 0 {
		s.add(servedBytes, count.GetBytes(), middleware, tier)
	}
	switch result {
	case "miss":
		s.add(misses, count.GetRequests(), middleware, reason)
	case "refused", "bypass":
		s.add(refusals, count.GetRequests(), middleware, reason)
	}
}

func (s scrape) addSite(row *pb.Traffic) {
	for outcome, count := range map[string]int64{
		"hit": row.GetHits(), "stored": row.GetStored(), "uncached": row.GetUncached() - row.GetWrites(), "write": row.GetWrites(),
	} {
		s.add(siteRequests, count, row.GetMiddleware(), row.GetSite(), outcome)
	}
}

func backendTime(row *pb.Traffic) prometheus.Metric {
	var total uint64
	buckets := map[float64]uint64{}
	for _, bound := range histogram.Bounds() {
		buckets[histogram.Seconds(bound)] = 0
	}
	for _, wait := range row.GetWaits() {
		total += uint64(wait.GetRequests())
		for _, bound := range histogram.Bounds() {
			if histogram.Within(wait.GetBoundUs(), bound) {
				buckets[histogram.Seconds(bound)] += uint64(wait.GetRequests())
			}
		}
	}
	sum := histogram.Seconds(row.GetStoredUs() + row.GetUncachedUs())
	return prometheus.MustNewConstHistogram(backendSeconds, total, sum, buckets, row.GetMiddleware(), row.GetSite())
}

func oneOf(known []string, value string) string {
	if slices.Contains(known, value) {
		return value
	}
	return other
}

func (c *collector) label(middleware string) string {
	c.mu.Lock()
	defer c.mu.Unlock()
	if !c.middlewares[middleware] && len(c.middlewares) >= maxMiddlewares {
		return other
	}
	c.middlewares[middleware] = true
	return middleware
}
