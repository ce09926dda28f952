package watch

import (
	"cmp"
	"slices"
	"time"

	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

const (
	maxQueue      = 4096
	maxQueueBytes = 32 << 20
)

// Watcher is one stream of a plugin, and the lease that may outlive it. The hub's mutex guards it.
type Watcher struct {
	hub      *Hub
	hello    *pb.Hello // nil for a lease that an earlier process granted
	name     string    // a digest of the plugin's name
	number   uint64    // rises with each stream
	marker   string
	graceful bool // the plugin may renew the lease while no agent listens

	queue      []*pb.WatchResponse
	queueBytes int
	over       bool // the stream takes no more messages
	ready      chan struct{}

	terms     *pb.Terms // the latest that were sent
	leaseEnd  time.Time
	acked     uint64
	skewMs    int64
	replayed  bool          // the plugin has no queued purge
	confirmed bool          // the plugin has said that it uses the agent
	released  bool          // the plugin has given up its lease
	progress  chan struct{} // closed when a delivery has reason to look again; nil while nobody waits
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

// Replaced reports whether the plugin has opened a later stream.
func (w *Watcher) Replaced() bool {
	w.hub.mu.Lock()
	defer w.hub.mu.Unlock()
	for other := range w.hub.watchers {
		if other.name == w.name && other.number > w.number {
			return true
		}
	}
	return false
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
	if w.hub.watchers[w] && w.send(&pb.WatchResponse{Pong: value, Terms: w.hub.termsOf(w)}, 0) {
		w.leaseEnd = time.Now().Add(w.hub.options.Lease)
	}
}

// Welcomed notes that the plugin has dropped whatever it held of the events before this stream.
func (w *Watcher) Welcomed() {
	w.hub.mu.Lock()
	defer w.hub.mu.Unlock()
	w.hub.releaseEarlier(w)
}

// Replayed notes that the plugin has delivered the purges that it had queued.
func (w *Watcher) Replayed() {
	w.hub.mu.Lock()
	defer w.hub.mu.Unlock()
	w.hub.noteReplay(w)
}

// Confirm notes that the plugin uses the agent, and how far its clock is ahead.
func (w *Watcher) Confirm(skewMs int64) {
	w.hub.mu.Lock()
	defer w.hub.mu.Unlock()
	if skewMs != 0 && w.skewMs == 0 {
		w.hub.options.Logger.Warn("a plugin's clock differs from the agent's, so entries expire early or late",
			"hostname", w.hello.Hostname, "ahead", time.Duration(skewMs)*time.Millisecond)
	}
	w.confirmed, w.skewMs = true, skewMs
	w.hub.noteReplay(w)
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
	if w.over || len(w.queue) >= maxQueue || w.queueBytes > maxQueueBytes {
		w.cutOff()
		return false
	}
	w.queue = append(w.queue, message)
	w.signal()
	return true
}

func (w *Watcher) cutOff() {
	w.over, w.queue = true, nil
	w.signal()
}

func (w *Watcher) signal() {
	select {
	case w.ready <- struct{}{}:
	default:
	}
}

// Ready signals that Take has something to say.
func (w *Watcher) Ready() <-chan struct{} { return w.ready }

// Take returns the queued messages, or false if the plugin fell too far behind or has a later stream.
func (w *Watcher) Take() ([]*pb.WatchResponse, bool) {
	w.hub.mu.Lock()
	defer w.hub.mu.Unlock()
	messages := w.queue
	w.queue, w.queueBytes = nil, 0
	return messages, !w.over
}

// Plugins lists those that have an open stream and have confirmed it.
func (h *Hub) Plugins() []*pb.Plugin {
	h.mu.Lock()
	defer h.mu.Unlock()
	var plugins []*pb.Plugin
	listed := map[string]bool{}
	for w, open := range h.watchers {
		if open && w.confirmed && !listed[w.name] {
			listed[w.name] = true
			plugins = append(plugins, &pb.Plugin{Hostname: w.hello.Hostname, Version: w.hello.Version, Build: w.hello.Build, ClockSkewMs: w.skewMs})
		}
	}
	slices.SortFunc(plugins, func(a, b *pb.Plugin) int {
		return cmp.Or(cmp.Compare(a.Hostname, b.Hostname), cmp.Compare(a.Version, b.Version), cmp.Compare(a.Build, b.Build))
	})
	return plugins
}
