// Package fence remembers the latest purges, to tell whether a response that was requested before
// one of them would bring back what it removed.
package fence

import (
	"cmp"
	"slices"

	"github.com/traefik-lscache/traefik-lscache/plugin/purge"
	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

const (
	maxPurges = 16384
	maxBytes  = 16 << 20
)

// Purge is one purge, with compiled selectors.
type Purge struct {
	Sequence  uint64
	ID        string
	Selectors []*purge.Selector
}

// Blocks reports whether the purge forbids storing the subject behind the fence.
func (p *Purge) Blocks(fence *pb.Fence, subject *purge.Subject) bool {
	return p.Sequence > fence.Sequence && p.ID != fence.OwnPurge &&
		slices.ContainsFunc(p.Selectors, func(s *purge.Selector) bool { return s.Matches(subject) })
}

func (p *Purge) size() int {
	size := 64 + len(p.ID)
	for _, s := range p.Selectors {
		size += 128 + len(s.Value) + len(s.Site) + len(s.Client) + len(s.Middleware) + len(s.Host) + len(s.Rule)
		if s.Kind == purge.KindRegex || s.Kind == purge.KindWildcard || s.Kind == purge.KindBan {
			size += 1024 + 64*len(s.Value)
		}
	}
	return size
}

// History is a bounded list of purges. It does no locking.
type History struct {
	Epoch string

	purges    []*Purge
	bytes     int
	forgotten uint64 // the sequence of the latest purge that is no longer listed
}

// Add appends a purge, whose sequence must be the highest so far.
func (h *History) Add(p *Purge) {
	h.purges = append(h.purges, p)
	h.bytes += p.size()
	for len(h.purges) > maxPurges || h.bytes > maxBytes {
		h.forgotten = h.purges[0].Sequence
		h.bytes -= h.purges[0].size()
		h.purges[0] = nil
		h.purges = h.purges[1:]
	}
}

// Allows reports whether it is certain that no purge after the fence matches the subject.
func (h *History) Allows(fence *pb.Fence, subject *purge.Subject) bool {
	if fence.GetEpoch() != h.Epoch || fence.Sequence < h.forgotten {
		return false
	}
	first, _ := slices.BinarySearchFunc(h.purges, fence.Sequence, func(p *Purge, sequence uint64) int {
		return cmp.Compare(p.Sequence, sequence)
	})
	return !slices.ContainsFunc(h.purges[first:], func(p *Purge) bool { return p.Blocks(fence, subject) })
}
