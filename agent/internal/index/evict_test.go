package index

import (
	linked "container/list"
	"math/rand/v2"
	"strconv"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/plugin/purge"
)

// zipfWithScan is visitors' requests for 100,000 pages, and a crawler that makes every third request
// and never repeats a URL.
func zipfWithScan(length int) []string {
	zipf := rand.NewZipf(rand.New(rand.NewPCG(3, 4)), 1.01, 1, 100_000)
	trace := make([]string, length)
	for i := range trace {
		if trace[i] = "/crawl/" + strconv.Itoa(i); i%3 != 0 {
			trace[i] = "/page/" + strconv.FormatUint(zipf.Uint64(), 10)
		}
	}
	return trace
}

func hitRatio(trace []string, capacity int) float64 {
	x, hits := New(), 0
	for n, key := range trace {
		if slot := x.Find(key, ""); slot != 0 {
			x.Use(slot, 1, 0)
			hits++
			continue
		}
		if x.Len() == capacity {
			x.Remove(x.Victim())
			x.Tidy()
		}
		x.Insert(numbered(n, purge.Subject{Key: key, URL: key}))
	}
	return float64(hits) / float64(len(trace))
}

func lruHitRatio(trace []string, capacity int) float64 {
	order, elements, hits := linked.New(), map[any]*linked.Element{}, 0
	for _, key := range trace {
		if element := elements[key]; element != nil {
			order.MoveToFront(element)
			hits++
			continue
		}
		if order.Len() == capacity {
			delete(elements, order.Remove(order.Back()))
		}
		elements[key] = order.PushFront(key)
	}
	return float64(hits) / float64(len(trace))
}

// The store runs as low as 95% of its size, so the index gets only that much of LRU's room.
func compareWithLRU(trace []string, capacity int) (ours, lru float64) {
	return hitRatio(trace, capacity*95/100), lruHitRatio(trace, capacity)
}

func TestHitRatioIsAboveLRU(t *testing.T) {
	trace := zipfWithScan(150_000)
	for _, capacity := range []int{1000, 10_000} {
		if ours, lru := compareWithLRU(trace, capacity); ours <= lru {
			t.Errorf("room for %d: hit ratio %.3f, LRU has %.3f", capacity, ours, lru)
		}
	}
}

func BenchmarkHitRatio(b *testing.B) {
	trace := zipfWithScan(1_000_000)
	for _, capacity := range []int{1000, 10_000, 50_000} {
		b.Run(strconv.Itoa(capacity), func(b *testing.B) {
			var ours, lru float64
			for b.Loop() {
				ours, lru = compareWithLRU(trace, capacity)
			}
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(ours, "hit-ratio")
			b.ReportMetric(lru, "LRU-hit-ratio")
			b.ReportMetric(ours/lru, "x-LRU")
		})
	}
}
