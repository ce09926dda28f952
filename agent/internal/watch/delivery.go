package watch

import (
	"context"
	"errors"
	"time"

	"google.golang.org/protobuf/proto"

	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

// ErrDraining means that a plugin has missed an event, and may go on trusting its memory.
var ErrDraining = errors.New("the agent is shutting down")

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
	// OnlyConnected makes Wait pass over the plugins whose streams have ended.
	OnlyConnected bool

	leases map[*Watcher]time.Time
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
		if err := d.waitFor(ctx, w, leaseEnd); err != nil {
			return err
		}
	}
	return nil
}

func (d *Delivery) waitFor(ctx context.Context, w *Watcher, leaseEnd time.Time) error {
	var draining <-chan struct{}
	if w.graceful {
		draining = w.hub.draining
	}
	for {
		progress := d.awaiting(w)
		switch {
		case progress == nil:
			return nil
		case w.graceful && w.hub.drains():
			return ErrDraining
		case !time.Now().Before(leaseEnd):
			return nil
		}
		select {
		case <-progress:
		case <-draining:
		case <-time.After(time.Until(leaseEnd)):
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

func (d *Delivery) awaiting(w *Watcher) <-chan struct{} {
	w.hub.mu.Lock()
	defer w.hub.mu.Unlock()
	if w.released || w.acked >= d.Sequence || d.OnlyConnected && !w.hub.watchers[w] {
		return nil
	}
	if w.progress == nil {
		w.progress = make(chan struct{})
	}
	return w.progress
}
