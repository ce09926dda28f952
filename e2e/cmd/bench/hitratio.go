package main

import (
	"container/list"
	"fmt"
	"io"
	"math/rand/v2"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/stack"
)

// zipfWithScan is visitors on 20,000 pages, and a crawler that makes every fourth request, each for a new page.
func zipfWithScan() []string {
	visitors := rand.NewZipf(rand.New(rand.NewPCG(1, 2)), 1.01, 10, 20_000)
	trace := make([]string, 30_000)
	for i := range trace {
		trace[i] = fmt.Sprint("/small?page=", visitors.Uint64())
		if i%4 == 0 {
			trace[i] = fmt.Sprint("/small?crawled=", i)
		}
	}
	return trace
}

func lruHitRatio(trace []string, capacity int) float64 {
	order, places, hits := list.New(), map[string]*list.Element{}, 0
	for _, target := range trace {
		if place := places[target]; place != nil {
			hits++
			order.MoveToFront(place)
			continue
		}
		places[target] = order.PushFront(target)
		if order.Len() > capacity {
			delete(places, order.Remove(order.Back()).(string))
		}
	}
	return float64(hits) / float64(len(trace))
}

// hitRatio plays the trace on each tier alone. LRU gets room for as many entries as the tier ever held.
func hitRatio(r *rig) error {
	const memoryEntries = 1000
	memory, disk := cache("memory tier", stack.Map{"agent": "", "memoryEntries": memoryEntries}), cache("agent's store", stack.Map{"memory": 0})
	r.storeSize = "5m"
	if err := r.start(memory, disk); err != nil {
		return err
	}
	trace := zipfWithScan()
	for _, c := range []*contender{memory, disk} {
		fetches, capacity := r.origin.requests.Load(), 0
		for i, target := range trace {
			if _, err := r.fetch(io.Discard, c, request{target, []string{identity}}); err != nil {
				return err
			}
			if c == disk && i%101 == 0 {
				stats, err := r.agent.Stats()
				if err != nil {
					return err
				}
				capacity = max(capacity, int(stats.GetEntries()))
			}
		}
		if c == memory {
			capacity = memoryEntries
		}
		ours, lru := 1-float64(r.origin.requests.Load()-fetches)/float64(len(trace)), lruHitRatio(trace, capacity)
		r.figure(c.name, []float64{100 * ours}, "% hits", fmt.Sprintf("LRU with %d entries has %.1f%%", capacity, 100*lru))
		r.result("of LRU, "+c.name, ours/lru)
	}
	return nil
}
