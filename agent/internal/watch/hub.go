// Package watch delivers purges and rule changes to plugins, and knows when none of them can still
// serve what a purge removed: each has acknowledged it, or has no lease left.
//
// A plugin counts its lease from when it sent a ping, and the hub from when it got it, so the hub's
// view ends later. A pong is queued behind every earlier event, so a lease that is granted after
// an event does not have to be waited for.
package watch

import (
	"context"
	"errors"
	"sync"
	"time"

	"google.golang.org/protobuf/proto"

	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

const (
	maxWatchers   = 1024
	maxQueue      = 4096
	maxQueueBytes = 32 << 20
)

// ErrTooMany refuses a watcher past the limit.
var ErrTooMany = errors.New("the agent has its limit of 1024 attached plugins")

// Hub is the set of watchers.
type Hub struct {
	lease   time.Duration
	markers markers

	mu       sync.Mutex
	sequence uint64
	watchers map[*Watcher]bool // true while the stream is open
	closed   bool
}

// Watcher is one stream of a plugin, and the lease that may outlive it. The hub's mutex guards it.
type Watcher struct {
	hub    *Hub
	name   string // a digest of the plugin's name
	marker string

	queue      []*pb.WatchResponse
	queueBytes int
	overflowed bool
	ready      chan struct{}

	leaseEnd  time.Time
	acked     uint64
	confirmed bool          // the plugin has said that it uses the agent
	released  bool          // the plugin has given up its lease
	progress  chan struct{} // closed when acked or released changes; nil while nobody waits
}

// NewHub returns a hub that notes its leases in a folder, and honours those it finds there.
func NewHub(dir string, lease time.Duration) (*Hub, error) {
	h := &Hub{lease: lease, markers: markers(dir), watchers: map[*Watcher]bool{}}
	h.markers.keepSpare()
	inherited, err := h.markers.list()
	if err != nil {
		return nil, err
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	for _, marker := range inherited {
		h.detach(&Watcher{hub: h, name: markerOwner(marker), marker: marker, leaseEnd: time.Now().Add(lease)})
	}
	return h, nil
}

// Close leaves the leases for the next process to honour.
func (h *Hub) Close() {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.closed = true
}

// Sequence is that of the latest event.
func (h *Hub) Sequence() uint64 {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.sequence
}

// Attached counts the plugins that have an open stream and have confirmed it.
func (h *Hub) Attached() int {
	h.mu.Lock()
	defer h.mu.Unlock()
	names := map[string]bool{}
	for w, open := range h.watchers {
		if open && w.confirmed {
			names[w.name] = true
		}
	}
	return len(names)
}

// Attach adds a stream, and completes and queues its welcome. A plugin stops trusting its memory
// before it says hello again, so the leases of its broken streams end here.
func (h *Hub) Attach(name string, welcome *pb.Welcome) (*Watcher, error) {
	w := &Watcher{hub: h, name: digest(name), ready: make(chan struct{}, 1)}
	h.mu.Lock()
	defer h.mu.Unlock()
	for earlier, open := range h.watchers {
		if !open && earlier.name == w.name {
			h.release(earlier)
		}
	}
	if len(h.watchers) >= maxWatchers {
		return nil, ErrTooMany
	}
	var err error
	if w.marker, err = h.markers.add(w.name); err != nil {
		return nil, err
	}
	h.watchers[w] = true
	welcome.Sequence, welcome.LeaseMs = h.sequence, h.lease.Milliseconds()
	w.send(&pb.WatchResponse{Welcome: welcome}, 0)
	return w, nil
}

// Detach ends the stream. Its lease runs on, unless the plugin closed the stream itself.
func (w *Watcher) Detach(clean bool) {
	w.hub.mu.Lock()
	defer w.hub.mu.Unlock()
	if clean {
		w.hub.release(w)
	} else {
		w.hub.detach(w)
	}
}

func (h *Hub) detach(w *Watcher) {
	h.watchers[w], w.queue = false, nil
	time.AfterFunc(time.Until(w.leaseEnd), func() {
		h.mu.Lock()
		defer h.mu.Unlock()
		if !h.closed {
			h.release(w)
		}
	})
}

func (h *Hub) release(w *Watcher) {
	if !w.released {
		w.released = true
		w.advance()
		delete(h.watchers, w)
		h.markers.remove(w.marker)
	}
}

func (w *Watcher) advance() {
	if w.progress != nil {
		close(w.progress)
		w.progress = nil
	}
}

// Ping grants a lease and queues the pong.
func (w *Watcher) Ping(value int64) {
	w.hub.mu.Lock()
	defer w.hub.mu.Unlock()
	if w.hub.watchers[w] && w.send(&pb.WatchResponse{Pong: value}, 0) {
		w.leaseEnd = time.Now().Add(w.hub.lease)
	}
}

// Confirm notes that the plugin has its lease and has delivered the purges that it had queued.
func (w *Watcher) Confirm() {
	w.hub.mu.Lock()
	defer w.hub.mu.Unlock()
	w.confirmed = true
}

// Ack notes that the plugin has applied every event up to a sequence.
func (w *Watcher) Ack(sequence uint64) {
	w.hub.mu.Lock()
	defer w.hub.mu.Unlock()
	w.acked = max(w.acked, min(sequence, w.hub.sequence))
	w.advance()
}

// send takes nothing more once one message has not fitted, so no pong can vouch for a lost event.
func (w *Watcher) send(message *pb.WatchResponse, size int) bool {
	w.queueBytes += size
	if w.overflowed = w.overflowed || len(w.queue) >= maxQueue || w.queueBytes > maxQueueBytes; w.overflowed {
		w.queue = nil
	} else {
		w.queue = append(w.queue, message)
	}
	select {
	case w.ready <- struct{}{}:
	default:
	}
	return !w.overflowed
}

// Ready signals that Take has something to say.
func (w *Watcher) Ready() <-chan struct{} { return w.ready }

// Take returns the queued messages, or false if the plugin fell too far behind to go on.
func (w *Watcher) Take() ([]*pb.WatchResponse, bool) {
	w.hub.mu.Lock()
	defer w.hub.mu.Unlock()
	messages := w.queue
	w.queue, w.queueBytes = nil, 0
	return messages, !w.overflowed
}

// Notify queues a message that needs no acknowledgement, for the watchers that have room to spare.
func (h *Hub) Notify(message *pb.WatchResponse) {
	size := proto.Size(message)
	h.mu.Lock()
	defer h.mu.Unlock()
	for w, open := range h.watchers {
		if open && len(w.queue) < maxQueue/2 && w.queueBytes < maxQueueBytes/4 {
			w.send(message, size)
		}
	}
}

// Delivery is an event on its way.
type Delivery struct {
	Sequence uint64
	leases   map[*Watcher]time.Time
}

// Publish numbers an event and queues it for every watcher.
func (h *Hub) Publish(event *pb.WatchResponse) *Delivery {
	size := proto.Size(event)
	h.mu.Lock()
	defer h.mu.Unlock()
	h.sequence++
	event.Sequence = h.sequence
	delivery := &Delivery{Sequence: h.sequence, leases: make(map[*Watcher]time.Time, len(h.watchers))}
	for w, open := range h.watchers {
		if open {
			w.send(event, size)
		}
		delivery.leases[w] = w.leaseEnd
	}
	return delivery
}

// Wait returns once every watcher has acknowledged the event or lost the lease it held then.
func (d *Delivery) Wait(ctx context.Context) error {
	for w, leaseEnd := range d.leases {
		for time.Now().Before(leaseEnd) {
			progress := w.awaiting(d.Sequence)
			if progress == nil {
				break
			}
			select {
			case <-progress:
			case <-time.After(time.Until(leaseEnd)):
			case <-ctx.Done():
				return ctx.Err()
			}
		}
	}
	return nil
}

func (w *Watcher) awaiting(sequence uint64) <-chan struct{} {
	w.hub.mu.Lock()
	defer w.hub.mu.Unlock()
	if w.released || w.acked >= sequence {
		return nil
	}
	if w.progress == nil {
		w.progress = make(chan struct{})
	}
	return w.progress
}
