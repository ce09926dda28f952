package watch

import (
	"context"
	"errors"
	"log/slog"
	"testing"
	"testing/synctest"
	"time"

	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

const lease = 3 * time.Second

func start(t *testing.T, options Options) *Hub {
	t.Helper()
	options.Lease, options.Logger = lease, slog.New(slog.DiscardHandler)
	h, err := NewHub(options)
	if err != nil {
		t.Fatal(err)
	}
	return h
}

func attach(t *testing.T, h *Hub, name, process string) *Watcher {
	t.Helper()
	w, err := h.Attach(&pb.Hello{Watcher: name, Process: process}, &pb.Welcome{})
	if err != nil {
		t.Fatal(err)
	}
	return w
}

// latestTerms returns the last that have been sent since the previous call.
func latestTerms(w *Watcher) *pb.Terms {
	synctest.Wait()
	var terms *pb.Terms
	messages, _ := w.Take()
	for _, message := range messages {
		if message.Terms != nil {
			terms = message.Terms
		}
	}
	return terms
}

func TestOnlyATraefikAloneGetsTheLongGrace(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		h := start(t, Options{Dir: t.TempDir()})
		first := attach(t, h, "first", "a")
		attach(t, h, "same Traefik", "a")
		check := func(when string, w *Watcher, want time.Duration) {
			if terms := latestTerms(w); terms == nil || terms.GraceMs != want.Milliseconds() {
				t.Errorf("%s: got %v, want a grace of %v", when, terms, want)
			}
		}
		check("alone", first, soleGrace)
		other := attach(t, h, "first release", "")
		check("with company", first, sharedGrace)
		other.Detach(true)
		check("alone again", first, soleGrace)
		check("in a cluster", attach(t, start(t, Options{Dir: t.TempDir(), Clustered: true}), "w", "a"), 0)
	})
}

func TestPurgeThatAPluginMissedDoesNotReturnFromADrainingHub(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dir := t.TempDir()
		h := start(t, Options{Dir: dir})
		w := attach(t, h, "w", "a")
		h.Drain()
		w.Detach(false)
		time.Sleep(2 * lease)
		if err := h.Publish(&pb.WatchResponse{}).Wait(context.Background()); !errors.Is(err, ErrDraining) {
			t.Errorf("the draining hub answered %v", err)
		}
		began := time.Now()
		if err := start(t, Options{Dir: dir}).Publish(&pb.WatchResponse{}).Wait(context.Background()); err != nil || time.Since(began) != lease {
			t.Errorf("the next hub answered %v after %v", err, time.Since(began))
		}
	})
}

func TestStoreStaysClosedUntilEarlierPluginsHaveReplayed(t *testing.T) {
	for _, comesBack := range []bool{true, false} {
		synctest.Test(t, func(t *testing.T) {
			dir := t.TempDir()
			before := start(t, Options{Dir: dir})
			attach(t, before, "editor", "a")
			before.Drain()

			h := start(t, Options{Dir: dir})
			reader := attach(t, h, "reader", "b")
			reader.Replayed()
			time.Sleep(returnTime - time.Millisecond)
			if comesBack {
				editor := attach(t, h, "editor", "a")
				time.AfterFunc(lease+time.Millisecond, editor.Replayed)
				time.Sleep(lease)
			}
			if !latestTerms(reader).GetWaiting() {
				t.Error("the reader was let in early")
			}
			time.Sleep(time.Millisecond)
			if terms := latestTerms(reader); terms == nil || terms.Waiting {
				t.Errorf("the reader still waits: %v", terms)
			}
		})
	}
}

func TestLoadingStoreKeepsPluginsWaitingButNotTheirLeases(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		loaded := make(chan struct{})
		w := attach(t, start(t, Options{Dir: t.TempDir(), Loaded: loaded}), "w", "a")
		check := func(when string, waiting, loading bool) {
			if terms := latestTerms(w); terms == nil || terms.Waiting != waiting || terms.Loading != loading {
				t.Errorf("%s: got %v", when, terms)
			}
		}
		check("while queued purges may come", true, false)
		w.Replayed()
		time.Sleep(gatherTime)
		check("once they are in", true, true)
		close(loaded)
		check("once the store has loaded", false, false)
	})
}
