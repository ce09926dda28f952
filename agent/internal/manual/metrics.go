package main

import (
	"strings"

	"github.com/traefik-lscache/traefik-lscache/agent/internal/admin"
)

func writeMetrics(p *page) {
	p.block("# Metrics")
	p.block("The agent serves these at `/metrics` on its `--admin` address, beside the usual metrics of a Go process.\n" +
		"[Monitoring](../guides/monitoring.md) shows how to scrape them, and which to set alerts on. No label holds a URL or a tag.\n" +
		"The label `reason` takes the names in [Reasons](reasons.md).")
	p.table("Metric", "Type", "Labels", "Meaning")
	for _, m := range admin.Metrics {
		var labels []string
		for _, label := range m.Labels {
			labels = append(labels, code(label))
		}
		p.row(code(m.Name), m.Type, strings.Join(labels, ", "), m.Help)
	}
	p.block("At most 256 pairs of a middleware and a site get a `site` label of their own: the first 64 that are seen, and after those\n" +
		"only sites that have had a hit. The others are summed as `other`.")
	p.block("## Results")
	p.block("The label `result` says what the cache did with a request. `lscache tail` and the dashboard use the same words.")
	p.table("Result", "The request")
	p.row("`hit`", "got a fresh copy. Its `tier` is `memory`, `disk`, or `fill` if it shared another request's fetch.")
	p.row("`stale`", "got an expired copy.")
	p.row("`revalidated`", "got a copy that the backend had just confirmed.")
	p.row("`miss`", "went to the backend, and the response was stored.")
	p.row("`refused`", "went to the backend, and the response was not stored.")
	p.row("`bypass`", "went to the backend without a look into the cache.")
	p.row("`purge`, `manager`, `kv-get`, `kv-set`, `kv-delete`", "was meant for the cache itself.")
}
