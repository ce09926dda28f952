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
	"github.com/traefik-lscache/traefik-lscache/plugin/metrics"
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
	Metrics = append(Metrics, Metric{name, kind, help, labels})
	return prometheus.NewDesc(name, help, labels, nil)
}

func counter(name, help string) *metric {
	return &metric{declare("lscache_"+name+"_total", "counter", help), prometheus.CounterValue, 0}
}

func gauge(name, help string, labels ...string) *metric {
	return &metric{declare("lscache_"+name, "gauge", help, labels...), prometheus.GaugeValue, len(labels)}
}

// shared has the metrics that the manager API serves too.
var shared = func() map[*metrics.Metric]*metric {
	declared := map[*metrics.Metric]*metric{}
	for _, m := range metrics.All() {
		kind := prometheus.CounterValue
		if m.Type == "gauge" {
			kind = prometheus.GaugeValue
		}
		declared[m] = &metric{declare(m.Name, m.Type, m.Help, m.Labels...), kind, len(m.Labels)}
	}
	return declared
}()

var (
	clusterState = gauge("cluster_state", "1 for the agent's present state in its cluster.", "state")
	buildInfo    = gauge("build_info", "Always 1.", "version")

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
		s.addAll(metrics.OfMemory(middleware, use.GetBytes(), use.GetMaxBytes(), use.GetEntries()))
		s.addAll(metrics.OfFetches(middleware, use.GetFetchesRunning(), use.GetFetchesQueued(), use.GetMaxFetches()))
	}
	// The agent's tally has bounded the labels of these.
	for _, row := range stats.GetTraffic() {
		s.addAll(metrics.OfSite(row.GetMiddleware(), row.GetSite(), row.GetHits(), row.GetStored(), row.GetUncached(), row.GetWrites()))
	}
	if stats.GetCluster() != "" {
		for _, state := range []string{"connected", "disconnected", "untrusted"} {
			s.add(clusterState, 0, state)
		}
		s.add(clusterState, 1, stats.GetCluster())
	}
	return s
}

func (s scrape) addAll(samples []metrics.Sample) {
	for _, sample := range samples {
		s.add(shared[sample.Metric], sample.Number, sample.Values...)
	}
}

func (s scrape) addCount(middleware string, count *pb.Count) {
	result, reason := count.GetResult(), count.GetReason()
	if !metrics.IsWork(result) {
		result = oneOf(results, result)
	}
	if !explain.Known(reason) {
		reason = other
	}
	s.addAll(metrics.OfCount(middleware, result, oneOf(tiers, count.GetTier()), reason, count.GetRequests(), count.GetBytes()))
}

func backendTime(row *pb.Traffic) prometheus.Metric {
	waits, buckets := map[int64]int64{}, map[float64]uint64{}
	for _, bucket := range row.GetWaits() {
		waits[bucket.GetBoundUs()] = bucket.GetRequests()
	}
	for _, bound := range metrics.Bounds() {
		buckets[metrics.Seconds(bound)] = uint64(metrics.Within(waits, bound))
	}
	count, sum := uint64(metrics.Within(waits, metrics.Beyond)), metrics.Seconds(row.GetStoredUs()+row.GetUncachedUs())
	return prometheus.MustNewConstHistogram(shared[metrics.BackendSeconds].Desc, count, sum, buckets, row.GetMiddleware(), row.GetSite())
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
