// Package tally adds up what plugins report, in tables of bounded size.
package tally

import (
	"cmp"
	"slices"
	"strings"
	"sync"

	"google.golang.org/protobuf/proto"

	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

const (
	maxRows = 4096
	// Past maxRows a row loses its middleware and reason, and past these further rows all its labels.
	overflowRows  = 64
	maxMemoryRows = 1024
	maxLabel      = 256
	maxExample    = 512

	other = "other"
)

type labels struct{ middleware, result, tier, reason string }

// Tally is the totals of all plugins.
type Tally struct {
	mu     sync.Mutex
	counts map[labels]*pb.Count
	memory map[*Source][]*pb.MemoryUse

	sites, pages trafficTable
	series       trafficTable // for the metrics; no row ever leaves it
	cookies      cookieTable
	warnings     map[*Source]string
}

// New returns an empty tally.
func New() *Tally {
	return &Tally{
		counts: map[labels]*pb.Count{}, memory: map[*Source][]*pb.MemoryUse{},
		sites: trafficTable{}, pages: trafficTable{}, series: trafficTable{}, cookies: cookieTable{},
		warnings: map[*Source]string{},
	}
}

// Source is one plugin's stream of reports.
type Source struct {
	tally  *Tally
	closed bool
}

// Source starts a stream of reports, which the caller must close.
func (t *Tally) Source() *Source { return &Source{tally: t} }

// Close forgets the source's memory use. Its counts stay.
func (s *Source) Close() {
	s.tally.mu.Lock()
	defer s.tally.mu.Unlock()
	delete(s.tally.memory, s)
	delete(s.tally.warnings, s)
	s.closed = true
}

// Add takes in a report.
func (s *Source) Add(report *pb.Report) {
	t := s.tally
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, count := range report.Counts {
		row := t.row(labels{cut(count.Middleware, maxLabel), cut(count.Result, maxLabel), cut(count.Tier, maxLabel), cut(count.Reason, maxLabel)})
		row.Requests += max(0, count.Requests)
		row.Bytes += max(0, count.Bytes)
		if count.Example != "" && row.Middleware != other {
			row.Example = cut(count.Example, maxExample)
		}
	}
	t.addTraffic(report.Traffic)
	for _, cookie := range report.UnknownCookies {
		t.cookies.add(cookie)
	}
	delete(t.warnings, s)
	if report.StoreProblem != "" && !s.closed {
		t.warnings[s] = cut(report.StoreProblem, maxExample)
	}
	if len(report.Memory) > 0 && !s.closed {
		uses := slices.Clone(report.Memory[:min(len(report.Memory), maxMemoryRows)])
		for _, use := range uses {
			use.Middleware = cut(use.Middleware, maxLabel)
		}
		t.memory[s] = uses
	}
}

func (t *Tally) row(key labels) *pb.Count {
	if t.counts[key] == nil && len(t.counts) >= maxRows {
		key = labels{middleware: other, result: key.result, tier: key.tier}
	}
	if t.counts[key] == nil && len(t.counts) >= maxRows+overflowRows {
		key = labels{middleware: other, result: other}
	}
	if t.counts[key] == nil {
		t.counts[key] = &pb.Count{Middleware: key.middleware, Result: key.result, Tier: key.tier, Reason: key.reason}
	}
	return t.counts[key]
}

func cut(text string, limit int) string {
	if len(text) <= limit {
		return text
	}
	return strings.Clone(strings.ToValidUTF8(text[:limit], ""))
}

// Counts returns the sorted totals of one middleware, or of all if it is empty.
func (t *Tally) Counts(middleware string) []*pb.Count {
	t.mu.Lock()
	defer t.mu.Unlock()
	var counts []*pb.Count
	for key, count := range t.counts {
		if middleware == "" || key.middleware == middleware {
			counts = append(counts, proto.CloneOf(count))
		}
	}
	slices.SortFunc(counts, func(a, b *pb.Count) int {
		return slices.Compare([]string{a.Middleware, a.Result, a.Tier, a.Reason}, []string{b.Middleware, b.Result, b.Tier, b.Reason})
	})
	return counts
}

// Memory returns the memory tiers of one middleware, or of each, summed over the attached plugins.
func (t *Tally) Memory(middleware string) []*pb.MemoryUse {
	t.mu.Lock()
	defer t.mu.Unlock()
	var sums []*pb.MemoryUse
	byName := map[string]*pb.MemoryUse{}
	for _, uses := range t.memory {
		for _, use := range uses {
			if middleware != "" && use.Middleware != middleware {
				continue
			}
			sum := byName[use.Middleware]
			if sum == nil {
				sum = &pb.MemoryUse{Middleware: use.Middleware}
				byName[use.Middleware], sums = sum, append(sums, sum)
			}
			sum.Bytes += use.Bytes
			sum.MaxBytes += use.MaxBytes
			sum.Entries += use.Entries
			sum.FetchesRunning += use.FetchesRunning
			sum.FetchesQueued += use.FetchesQueued
			sum.MaxFetches += use.MaxFetches
		}
	}
	slices.SortFunc(sums, func(a, b *pb.MemoryUse) int { return cmp.Compare(a.Middleware, b.Middleware) })
	return sums
}
