package watch

import (
	"time"

	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

const (
	// How long a Traefik serves from memory while no agent listens. One that has company cannot hear of the
	// others' purges meanwhile, so they hold those back for as long.
	soleGrace   = time.Minute
	sharedGrace = 5 * time.Second

	// After a start, every plugin that is trying to connect has done so by gatherTime. Those that were
	// attached before get until returnTime, and a replay that has begun gets until replayTime.
	gatherTime = 400 * time.Millisecond
	returnTime = 2 * time.Second
	replayTime = 10 * time.Second
)

// gate keeps plugins from reading the store after a start, while some may have purges to deliver.
type gate struct {
	since   time.Time
	awaited map[string]bool // by name
}

func (h *Hub) closeGate(inherited []string) {
	h.gate = &gate{since: time.Now(), awaited: map[string]bool{}}
	for _, marker := range inherited {
		h.gate.awaited[markerOwner(marker)] = true
	}
	for _, delay := range []time.Duration{gatherTime, returnTime, replayTime} {
		time.AfterFunc(delay, func() {
			h.mu.Lock()
			defer h.mu.Unlock()
			h.reviewGate()
		})
	}
}

func (h *Hub) noteReplay(w *Watcher) {
	w.replayed = true
	if h.gate != nil {
		delete(h.gate.awaited, w.name)
		h.reviewGate()
	}
}

func (h *Hub) reviewGate() {
	if h.gate == nil {
		return
	}
	age := time.Since(h.gate.since)
	if age < gatherTime || age < returnTime && len(h.gate.awaited) > 0 {
		return
	}
	for w, open := range h.watchers {
		if open && !w.replayed && age < replayTime {
			return
		}
	}
	h.gate = nil
	h.announceTerms()
}

func (h *Hub) awaitLoad() {
	select {
	case <-h.options.Loaded:
	case <-h.draining:
		return
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	h.loading = false
	h.announceTerms()
}

// waiting reports whether plugins must not read the store, and whether that is only because it is loading.
func (h *Hub) waiting() (waiting, loading bool) {
	return h.gate != nil || h.loading, h.gate == nil && h.loading
}

func (w *Watcher) knowsTerms() bool { return w.hello.GetProcess() != "" }

// termsOf returns the terms for a message that the caller sends, or nil if the plugin would not read them.
func (h *Hub) termsOf(w *Watcher) *pb.Terms {
	if !w.knowsTerms() {
		return nil
	}
	w.terms = &pb.Terms{Shared: h.hasCompany(w), Now: time.Now().UnixMilli()}
	w.terms.Waiting, w.terms.Loading = h.waiting()
	switch {
	case w.graceful && w.terms.Shared:
		w.terms.GraceMs = sharedGrace.Milliseconds()
	case w.graceful:
		w.terms.GraceMs = soleGrace.Milliseconds()
	}
	return w.terms
}

// hasCompany also counts a Traefik whose stream has broken, until its lease ends: it may come back.
func (h *Hub) hasCompany(w *Watcher) bool {
	for other := range h.watchers {
		if other.name != w.name && other.hello.GetProcess() != w.hello.Process {
			return true
		}
	}
	return false
}

func (h *Hub) announceTerms() {
	waiting, loading := h.waiting()
	for w, open := range h.watchers {
		if open && w.terms != nil && (w.terms.Waiting != waiting || w.terms.Loading != loading || w.terms.Shared != h.hasCompany(w)) {
			w.send(&pb.WatchResponse{Terms: h.termsOf(w)}, 0)
		}
	}
}
