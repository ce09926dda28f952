// Package metrics declares the metrics that come from the plugin's own counts, and says which series a
// count belongs to. The agent serves them for all its plugins, and the manager API for one middleware.
package metrics

// Metric describes one metric. Its first label is always the middleware.
type Metric struct {
	Name   string
	Type   string // counter, gauge or histogram
	Help   string
	Labels []string
}

// Sample is a number to add to one series. Values has an item for each label of the metric.
type Sample struct {
	Metric *Metric
	Values []string
	Number int64
}

func declare(name, kind, help string, labels ...string) *Metric {
	return &Metric{Name: "lscache_" + name, Type: kind, Help: help, Labels: append([]string{"middleware"}, labels...)}
}

var (
	requests    = declare("requests_total", "counter", "Client requests, by what the cache did.", "result", "tier")
	misses      = declare("misses_total", "counter", "Requests whose response was fetched and stored, by reason.", "reason")
	refusals    = declare("refusals_total", "counter", "Requests whose response was not stored, by reason.", "reason")
	servedBytes = declare("served_bytes_total", "counter", "Body bytes served from the cache.", "tier")

	fills        = declare("fills_total", "counter", "Fetches from the backend into the cache.")
	abortedFills = declare("aborted_fills_total", "counter", "Fetches into the cache that ended before their body did.")
	waits        = declare("coalesced_waits_total", "counter", "Times that a request waited for another's fetch.")
	fragments    = declare("esi_fragments_total", "counter", "ESI fragments that were included.")

	memoryBytes    = declare("memory_bytes", "gauge", "Size of the plugins' memory tiers.")
	memoryMaxBytes = declare("memory_max_bytes", "gauge", "Cap on the plugins' memory tiers.")
	memoryEntries  = declare("memory_entries", "gauge", "Entries in the plugins' memory tiers.")
	fetchesRunning = declare("fetches_running", "gauge", "Fetches that hold one of the places of maxFetches.")
	fetchesQueued  = declare("fetches_queued", "gauge", "Fetches that wait for one of the places of maxFetches.")
	fetchesMax     = declare("fetches_max", "gauge", "The setting maxFetches, summed over the plugins.")

	siteRequests = declare("site_requests_total", "counter", "Client requests of each site: hit, stored, uncached or write.", "site", "outcome")

	// BackendSeconds has the buckets of Bounds.
	BackendSeconds = declare("backend_seconds", "histogram", "How long client requests waited for the backend to begin its response.", "site")
)

// All returns every metric of this package.
func All() []*Metric {
	return []*Metric{
		requests, misses, refusals, servedBytes, fills, abortedFills, waits, fragments,
		memoryBytes, memoryMaxBytes, memoryEntries, fetchesRunning, fetchesQueued, fetchesMax, siteRequests, BackendSeconds,
	}
}

func sample(metric *Metric, number int64, values ...string) Sample {
	return Sample{Metric: metric, Values: values, Number: number}
}

// workMetrics has the results that are not client requests.
func workMetrics() map[string]*Metric {
	return map[string]*Metric{"fill": fills, "fill-aborted": abortedFills, "wait": waits, "fragment": fragments}
}

// IsWork reports whether a result counts work, and not client requests.
func IsWork(result string) bool {
	return workMetrics()[result] != nil
}

// OfCount returns the samples for one row of the statistics.
func OfCount(middleware, result, tier, reason string, count, bytes int64) []Sample {
	var samples []Sample
	work := workMetrics()
	// These start at 0, because a rate misses the first increase of a series that appears with it.
	for _, metric := range work {
		samples = append(samples, sample(metric, 0, middleware))
	}
	if work[result] != nil {
		return append(samples, sample(work[result], count, middleware))
	}
	samples = append(samples, sample(requests, count, middleware, result, tier))
	if bytes > 0 {
		samples = append(samples, sample(servedBytes, bytes, middleware, tier))
	}
	switch result {
	case "miss":
		samples = append(samples, sample(misses, count, middleware, reason))
	case "refused", "bypass":
		samples = append(samples, sample(refusals, count, middleware, reason))
	}
	return samples
}

// OfMemory returns the samples for a memory tier.
func OfMemory(middleware string, bytes, maxBytes, entries int64) []Sample {
	return []Sample{sample(memoryBytes, bytes, middleware), sample(memoryMaxBytes, maxBytes, middleware), sample(memoryEntries, entries, middleware)}
}

// OfFetches returns the samples for the queue of maxFetches.
func OfFetches(middleware string, running, queued, limit int64) []Sample {
	return []Sample{sample(fetchesRunning, running, middleware), sample(fetchesQueued, queued, middleware), sample(fetchesMax, limit, middleware)}
}

// OfSite returns the samples for a site's requests. uncached includes the writes.
func OfSite(middleware, site string, hits, stored, uncached, writes int64) []Sample {
	return []Sample{
		sample(siteRequests, hits, middleware, site, "hit"),
		sample(siteRequests, stored, middleware, site, "stored"),
		sample(siteRequests, uncached-writes, middleware, site, "uncached"),
		sample(siteRequests, writes, middleware, site, "write"),
	}
}
