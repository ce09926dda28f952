package cluster

import (
	"context"
	"slices"

	"github.com/traefik-lscache/traefik-lscache/agent/internal/kv"
	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

const (
	maxHistory      = 20000
	maxHistoryBytes = 32 << 20
)

// history is the end of the log, up to the node's position. Records are only appended, so a copy
// of a history stays valid.
type history struct {
	records []record // with consecutive sequences
	bytes   int
}

type record struct {
	sequence uint64
	token    string
	matches  func(*pb.Subject) bool // nil unless it is a purge
	size     int
}

func recordOf(m *message) record {
	r := record{sequence: m.Sequence, token: m.Token, size: 128}
	if m.kind != kindRules && m.kind != kindStart {
		var size int
		r.matches, size = matcherOf(m.payload)
		r.size += size
	}
	return r
}

// matcherOf also estimates the matcher's memory. A purge that cannot be read matches everything.
func matcherOf(payload string) (matches func(*pb.Subject) bool, size int) {
	request, err := decodePurge(payload)
	if err == nil {
		matches, err = kv.Matcher(request.GetSelectors())
	}
	if err != nil {
		return func(*pb.Subject) bool { return true }, 0
	}
	for _, selector := range request.GetSelectors() {
		size += 128
		if kind := selector.GetKind(); kind == pb.Selector_KIND_REGEX || kind == pb.Selector_KIND_WILDCARD {
			size += 1024 + 64*len(selector.GetValue())
		}
	}
	return matches, size + len(payload)
}

func (h *history) full() bool { return len(h.records) > maxHistory || h.bytes > maxHistoryBytes }

func (h *history) add(m *message) {
	r := recordOf(m)
	h.records = append(h.records, r)
	for h.bytes += r.size; h.full() && len(h.records) > 1; h.records = h.records[1:] {
		h.bytes -= h.records[0].size
	}
}

// spares reports whether it is certain that no purge after a position matches the subject.
func (h *history) spares(subject *pb.Subject, since position) bool {
	if len(h.records) == 0 || since.Sequence < h.records[0].sequence {
		return false
	}
	index := since.Sequence - h.records[0].sequence
	if index >= uint64(len(h.records)) || h.records[index].token != since.Token {
		return false
	}
	return !slices.ContainsFunc(h.records[index+1:], func(r record) bool { return r.matches != nil && r.matches(subject) })
}

// loadHistory reads the log backwards from the position, for as long as the chain holds and Redis
// answers. A short history only makes fewer shared entries usable.
func (n *Node) loadHistory(ctx context.Context) {
	loaded, want := &history{}, n.position
	for more := true; more; {
		messages, err := n.link.readBack(ctx, want.Sequence)
		if err != nil {
			n.log.Debug("cannot read the older purges", "error", n.link.explain(err))
		}
		more = len(messages) > 0
		for i := 0; more && i < len(messages); i++ {
			m := &messages[i]
			if more = m.Sequence == want.Sequence && m.Token == want.Token; more {
				r := recordOf(m)
				loaded.records, loaded.bytes = append(loaded.records, r), loaded.bytes+r.size
				want.Sequence, want.Token = m.Sequence-1, m.previous
				more = m.kind != kindStart && !loaded.full()
			}
		}
	}
	slices.Reverse(loaded.records)
	n.mu.Lock()
	defer n.mu.Unlock()
	n.history = loaded
}
