package plugin

import (
	"context"
	"fmt"
	"net/http"
	"sync"
	"text/template"
	"time"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/clock"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/logs"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/spawn"
)

// fetch is one call of the backend. It is that call's http.ResponseWriter.
//
// An attached fetch runs on the request's goroutine, so that the access log, tracing, trailers and
// upgrades work as without the cache; when it stores, a second goroutine serves the client. A detached
// one runs on its own, because the client's response may end before the backend's does.
type fetch struct {
	h *handler
	x *exchange // a detached fetch has its own copy
	t *turn

	attached      bool
	refreshing    bool // it renews an entry in the background, and never had a client
	whole         bool // the backend is asked for the full body, whatever the client wants of it
	revalidating  bool
	refusedBefore bool  // the URL is marked as uncacheable, and the mark needs no renewal
	seek          int64 // where the slice that is asked for starts; -1: no slice is
	sentAt        int64
	cancel        context.CancelFunc // nil: the fetch ends with the client's request

	// Used by the backend's goroutine alone.
	header   http.Header
	status   int
	mode     int
	flushes  bool
	failed   bool
	returned bool // the backend's handler did, without a panic
	skipped  int
	take     func(data []byte) error // takes the body while buffering
	ended    func(complete bool)     // and hears of its end

	answered  *spawn.Event // nil while attached
	delivered chan int     // gives the second goroutine's outcome; nil without one

	mu         sync.Mutex // guards all below
	answer     *answer
	clientLeft bool
	passing    bool
	mayLinger  bool // it may go on without a client
	lingers    bool // it does, and holds a slot
	progress   int
	sliced     bool // it brings a slice, which others may be waiting for
	finished   bool
	watchdog   *time.Timer
}

// askBackend asks the backend and answers the client. It reports whether the request is done.
func askBackend(h *handler, x *exchange, t *turn) bool {
	f := &fetch{h: h, x: x, t: t, seek: -1}
	if !t.asAsked || t.stale != nil {
		planFetch(f)
	}
	if x.rw != nil && (!f.whole || !x.partial) && f.seek < 0 {
		return runAttached(f)
	}
	return runDetached(f)
}

func runAttached(f *fetch) bool {
	f.attached = true
	if f.t.asAsked && f.t.flight == nil {
		runFetch(f, backendRequest(f, f.x.req.Context()))
	} else {
		callOutlivingClient(f)
	}
	if f.mode == passing {
		if f.failed {
			abort()
		}
		return true
	}
	return awaitDelivery(f)
}

func callOutlivingClient(f *fetch) {
	ctx, cancel := context.WithCancel(context.WithoutCancel(f.x.req.Context()))
	f.cancel = cancel
	stop := spawn.OnDone(f.x.req.Context(), func() { loseClient(f) })
	runFetch(f, backendRequest(f, ctx))
	stop()
}

func awaitDelivery(f *fetch) bool {
	if f.delivered != nil {
		outcome := <-f.delivered
		passLateTrailers(f)
		return conclude(f.h, f.x, outcome)
	}
	f.mu.Lock()
	a := f.answer
	f.mu.Unlock()
	return a == nil || conclude(f.h, f.x, deliver(f.h, f.x, a))
}

func runDetached(f *fetch) bool {
	x := f.x
	detach(f)
	if !f.answered.Wait(x.req.Context()) {
		loseClient(f)
	}
	f.mu.Lock()
	a := f.answer
	f.mu.Unlock()
	return a == nil || conclude(f.h, x, deliver(f.h, x, a))
}

func detach(f *fetch) {
	own := *f.x
	f.x = &own
	f.answered = spawn.NewEvent()
	ctx, cancel := detachedContext(own.req)
	f.cancel = cancel
	out := backendRequest(f, ctx)
	spawn.Go(func() { runFetch(f, out) })
}

// detachedContext leaves out the access log's record, which only the request's goroutine may touch.
// Without the server, Traefik's proxy would not report a body that breaks off.
func detachedContext(req *http.Request) (context.Context, context.CancelFunc) {
	return context.WithCancel(withServer(context.Background(), req))
}

func withServer(ctx context.Context, req *http.Request) context.Context {
	return context.WithValue(ctx, http.ServerContextKey, req.Context().Value(http.ServerContextKey))
}

// refreshInBackground renews a stale entry for later requests, if there is a slot for that.
func refreshInBackground(h *handler, x *exchange, t *turn) {
	if !h.cache.Background.Take(h.settings.BackgroundFill.MaxConcurrent) {
		h.cache.ReleaseLater(t.fence, t.claim, false)
		h.cache.End(t.flight)
		return
	}
	f := &fetch{h: h, x: x, t: t, seek: -1, refreshing: true, clientLeft: true, lingers: true}
	planFetch(f)
	detach(f)
}

func runFetch(f *fetch, out *http.Request) {
	f.header = http.Header{}
	f.sentAt = clock.Now()
	if f.cancel != nil {
		watchProgress(f, 0)
	}
	callBackend(f, out)
	finishFetch(f)
}

// callBackend outlives the panic with which Traefik's proxy reports a body that breaks off.
func callBackend(f *fetch, out *http.Request) {
	defer recoverBackend()
	f.h.next.ServeHTTP(f, out)
	f.returned = true
}

func recoverBackend() {
	if cause := recover(); cause != nil {
		reportPanic(cause)
	}
}

func reportPanic(cause interface{}) {
	if text := fmt.Sprint(cause); text != http.ErrAbortHandler.Error() {
		logs.Errorf("panic behind the cache: %s", text)
	}
}

// abort cuts the client's connection. Raised here, the panic would lose its identity and be logged
// with a stack, so compiled code raises it.
func abort() {
	template.Must(nil, http.ErrAbortHandler)
}

func finishFetch(f *fetch) {
	if f.status == 0 && f.mode != passing {
		answerForBackend(f)
	}
	f.failed = f.failed || !f.returned
	switch f.mode {
	case buffering:
		f.ended(!f.failed)
	case undecided:
		startOver(f, &answer{retry: asBefore}) // the cache itself has failed
	}
	if f.cancel != nil {
		releaseFetch(f)
	}
}

func answerForBackend(f *fetch) {
	if f.returned {
		f.WriteHeader(http.StatusOK)
		return
	}
	f.header = http.Header{"Content-Length": {"0"}}
	f.WriteHeader(http.StatusBadGateway)
}

func releaseFetch(f *fetch) {
	f.h.cache.End(f.t.flight)
	f.cancel()
	f.mu.Lock()
	defer f.mu.Unlock()
	f.finished = true
	f.watchdog.Stop()
	if f.lingers {
		f.h.cache.Background.Free()
	}
}

// give hands the client its answer.
func give(f *fetch, a *answer) {
	f.mu.Lock()
	wanted := !f.clientLeft
	if wanted {
		f.answer = a
	}
	f.mu.Unlock()
	switch {
	case !wanted:
		a.letGo()
	case !f.attached:
		f.answered.Fire()
	case a.hold != nil:
		deliverAlongside(f, a)
	}
}

// deliverAlongside serves the client while the backend is read, so that the client does not pace it.
func deliverAlongside(f *fetch, a *answer) {
	f.delivered = make(chan int, 1)
	x := *f.x
	outcome := broken
	spawn.Go(func() {
		defer func() {
			a.letGo()
			f.delivered <- outcome
		}()
		outcome = deliver(f.h, &x, a)
	})
}

func loseClient(f *fetch) {
	f.mu.Lock()
	f.clientLeft = true
	passing, answered := f.passing, f.answer != nil
	f.mu.Unlock()
	if passing {
		f.cancel()
	} else if !answered {
		goOnOrStop(f)
	}
}

// goOnOrStop decides about a fetch that no client is reading.
func goOnOrStop(f *fetch) {
	f.mu.Lock()
	if !f.lingers && !f.finished && f.mayLinger {
		f.lingers = f.h.cache.Background.Take(f.h.settings.BackgroundFill.MaxConcurrent)
	}
	stop := (!f.lingers || !f.mayLinger) && !f.sliced
	f.mu.Unlock()
	if stop && f.cancel != nil {
		f.cancel()
	}
}

// watchProgress replaces a leader that has made no progress for the lock's age, and stops it if it has no client.
func watchProgress(f *fetch, seen int) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.finished || (f.passing && f.watchdog != nil) {
		return
	}
	f.watchdog = spawn.After(f.h.settings.Lock.Age, func() { checkProgress(f, seen) })
}

func checkProgress(f *fetch, seen int) {
	f.mu.Lock()
	progress, unattended := f.progress, f.lingers || f.sliced
	f.mu.Unlock()
	if progress == seen {
		f.h.cache.Release(f.t.fence, f.t.claim, false)
		f.h.cache.End(f.t.flight)
		if unattended {
			f.cancel()
		}
	}
	watchProgress(f, progress)
}

func madeProgress(f *fetch) {
	f.mu.Lock()
	f.progress++
	f.mu.Unlock()
}
