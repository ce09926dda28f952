package main

import "github.com/traefik-lscache/traefik-lscache/agent/internal/explain"

func writeReasons(p *page) {
	p.block("# Reasons")
	p.block("A response that did not come from the cache carries the reason in its `Cache-Status` header, after `detail=`.\n" +
		"`lscache check`, `tail`, `stats`, the dashboard and the metrics use the same names.\n" +
		"[Troubleshooting](../guides/troubleshooting.md) shows how to find the reason for a page.")
	for _, group := range explain.Groups {
		p.block("## " + group.Title)
		p.table("Reason", "What happened", "What to do")
		for _, r := range group.Reasons {
			p.row(code(r.Name), r.Why, r.Fix)
		}
	}
}
