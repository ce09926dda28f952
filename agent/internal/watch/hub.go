// Package watch delivers purges and rule changes to plugins, and knows when none of them can still
// serve what a purge removed: each has acknowledged it, or has no lease left.
//
// A plugin counts its lease from when it sent a ping, and the hub from when it got it, so the hub's
// view ends later. A pong is queued behind every earlier event, so a lease that is granted after
// an event does not have to be waited for.
//
// A plugin that finds nobody listening renews its lease by itself. That is safe because a hub that
// drains answers no purge which such a plugin has missed, and the next hub starts with its lease.
package watch

import (
	"errors"
	"log/slog"
	"sync"
	"time"

	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

const maxWatchers = 1024

// ErrTooMany refuses a watcher past the limit.
var ErrTooMany = errors.New("the agent has its limit of 1024 attached plugins")

// Options configures a Hub.
type Options struct {
	Dir   string // where leases are noted for the next process
	Lease time.Duration
	// Warm says that the store has entries, which a plugin's queued purges may be about.
	Warm bool
	// Loaded, if set, is closed once a store that is still loading can be read.
	Loaded <-chan struct{}
	// Clustered says that purges also come from other agents, and go on while this one is away.
	Clustered bool
	Logger    *slog.Logger
}

// Hub is the set of watchers.
type Hub struct {
	options  Options
	markers  markers
	draining chan struct{}

	mu       sync.Mutex
	sequence uint64
	streams  uint64            // how many have been attached
	watchers map[*Watcher]bool // true while the stream is open
	gate     *gate             // nil once the plugins have delivered their queued purges
	loading  bool              // the store cannot be read yet
}

// NewHub returns a hub that honours the leases which an earlier process has noted.
func NewHub(options Options) (*Hub, error) {
	h := &Hub{options: options, markers: markers(options.Dir), draining: make(chan struct{}), watchers: map[*Watcher]bool{}}
	h.markers.keepSpare()
	inherited, err := h.markers.list()
	if err != nil {
		return nil, err
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.loading = options.Loaded != nil; h.loading {
		go h.awaitLoad()
	}
	if options.Warm || h.loading || len(inherited) > 0 {
		h.closeGate(inherited)
	}
	for _, marker := range inherited {
		h.detach(&Watcher{
			hub: h, name: markerOwner(marker), marker: marker, graceful: !options.Clustered, leaseEnd: time.Now().Add(options.Lease),
		})
	}
	return h, nil
}

// Drain leaves the leases for the next process to honour.
func (h *Hub) Drain() {
	h.mu.Lock()
	defer h.mu.Unlock()
	if !h.drains() {
		close(h.draining)
	}
}

func (h *Hub) drains() bool {
	select {
	case <-h.draining:
		return true
	default:
		return false
	}
}

// Sequence is that of the latest event.
func (h *Hub) Sequence() uint64 {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.sequence
}

// Attach adds a stream, and completes and queues its welcome.
func (h *Hub) Attach(hello *pb.Hello, welcome *pb.Welcome) (*Watcher, error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.streams++
	w := &Watcher{hub: h, hello: hello, name: digest(hello.Watcher), number: h.streams, ready: make(chan struct{}, 1)}
	if w.knowsTerms() {
		// It may trust its memory still, and must not miss an event on the way from one lease to the next.
		w.leaseEnd = time.Now().Add(h.options.Lease)
	} else {
		// A plugin of the first release stops trusting its memory before it says hello again.
		h.releaseEarlier(w)
	}
	if len(h.watchers) >= maxWatchers {
		return nil, ErrTooMany
	}
	var err error
	if w.marker, err = h.markers.add(w.name); err != nil {
		h.options.Logger.Warn("a plugin's lease cannot be noted on disk, so the next start of the agent will not wait for it", "error", err)
	}
	w.graceful = err == nil && w.knowsTerms() && !h.options.Clustered
	h.watchers[w] = true
	welcome.Sequence, welcome.LeaseMs = h.sequence, h.options.Lease.Milliseconds()
	w.send(&pb.WatchResponse{Welcome: welcome, Terms: h.termsOf(w), StoreMark: h.markers.relative(w.marker)}, 0)
	h.announceTerms()
	return w, nil
}

func (h *Hub) releaseEarlier(w *Watcher) {
	for earlier := range h.watchers {
		if earlier.name == w.name && earlier.number < w.number {
			h.release(earlier)
		}
	}
}

func (h *Hub) detach(w *Watcher) {
	if w.released {
		return
	}
	h.watchers[w], w.queue = false, nil
	w.advance()
	time.AfterFunc(time.Until(w.leaseEnd), func() {
		h.mu.Lock()
		defer h.mu.Unlock()
		if !h.drains() {
			h.release(w)
		}
	})
	h.reviewGate()
}

func (h *Hub) release(w *Watcher) {
	if w.released {
		return
	}
	w.released = true
	w.advance()
	w.cutOff()
	delete(h.watchers, w)
	h.markers.remove(w.marker)
	h.reviewGate()
	h.announceTerms()
}
