package admin

import (
	"fmt"
	"io"
	"net/http"
	"sort"
	"strings"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/wire"
	"github.com/traefik-lscache/traefik-lscache/plugin/metrics"
)

// This file serves one middleware's metrics in Prometheus's text format, for a set-up that has no agent to do so.

// wantsMetrics knows a scraper by the types that it accepts, so that its job needs no parameter.
func wantsMetrics(req *http.Request) bool {
	if format := req.URL.Query().Get("format"); format != "" {
		return strings.EqualFold(format, "prometheus")
	}
	accept := strings.ToLower(req.Header.Get("Accept"))
	return strings.Contains(accept, "application/openmetrics-text") || strings.Contains(accept, "version=0.0.4")
}

func sendMetrics(rw http.ResponseWriter, stats *wire.StatsResponse) {
	sums := sumSamples(stats)
	text := ""
	for _, metric := range metrics.All() {
		var lines []string
		for labels, sum := range sums[metric.Name] {
			lines = append(lines, fmt.Sprintf("%s{%s} %d\n", metric.Name, labels, sum))
		}
		sort.Strings(lines)
		if metric.Name == metrics.BackendSeconds.Name {
			for _, row := range stats.Traffic {
				lines = append(lines, histogramOf(row))
			}
		}
		if len(lines) > 0 {
			text += fmt.Sprintf("# HELP %s %s\n# TYPE %s %s\n%s", metric.Name, metric.Help, metric.Name, metric.Type, strings.Join(lines, ""))
		}
	}
	rw.Header().Set("Content-Type", "text/plain; version=0.0.4; charset=utf-8")
	rw.Header().Set("X-Content-Type-Options", "nosniff")
	rw.WriteHeader(http.StatusOK)
	_, _ = io.WriteString(rw, text)
}

// sumSamples returns the numbers by the metric's name and by the text of the labels.
func sumSamples(stats *wire.StatsResponse) map[string]map[string]int64 {
	var samples []metrics.Sample
	for _, c := range stats.Counts {
		samples = append(samples, metrics.OfCount(c.Middleware, c.Result, c.Tier, c.Reason, c.Requests, c.Bytes)...)
	}
	for _, use := range stats.Memory {
		samples = append(samples, metrics.OfMemory(use.Middleware, use.Bytes, use.MaxBytes, use.Entries)...)
		samples = append(samples, metrics.OfFetches(use.Middleware, use.FetchesRunning, use.FetchesQueued, use.MaxFetches)...)
	}
	for _, row := range stats.Traffic {
		samples = append(samples, metrics.OfSite(row.Middleware, row.Site, row.Hits, row.Stored, row.Uncached, row.Writes)...)
	}
	sums := map[string]map[string]int64{}
	for _, sample := range samples {
		series := sums[sample.Metric.Name]
		if series == nil {
			series = map[string]int64{}
			sums[sample.Metric.Name] = series
		}
		labels := labelText(sample.Metric, sample.Values)
		series[labels] = series[labels] + sample.Number
	}
	return sums
}

var labelEscapes = strings.NewReplacer(`\`, `\\`, `"`, `\"`, "\n", `\n`)

func labelText(metric *metrics.Metric, values []string) string {
	var pairs []string
	for i, name := range metric.Labels {
		pairs = append(pairs, name+`="`+labelEscapes.Replace(values[i])+`"`)
	}
	sort.Strings(pairs)
	return strings.Join(pairs, ",")
}

func histogramOf(row *wire.Traffic) string {
	name := metrics.BackendSeconds.Name
	labels := labelText(metrics.BackendSeconds, []string{row.Middleware, row.Site})
	waits := map[int64]int64{}
	for _, bucket := range row.Waits {
		waits[bucket.BoundUs] = bucket.Requests
	}
	text := ""
	for _, bound := range metrics.Bounds() {
		text += fmt.Sprintf("%s_bucket{%s,le=\"%g\"} %d\n", name, labels, metrics.Seconds(bound), metrics.Within(waits, bound))
	}
	all := metrics.Within(waits, metrics.Beyond)
	text += fmt.Sprintf("%s_bucket{%s,le=\"+Inf\"} %d\n", name, labels, all)
	text += fmt.Sprintf("%s_sum{%s} %g\n", name, labels, metrics.Seconds(row.StoredUs+row.UncachedUs))
	return text + fmt.Sprintf("%s_count{%s} %d\n", name, labels, all)
}
