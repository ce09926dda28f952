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

	attached     bool
	refreshing   bool // it renews an entry in the background, and never had a client
	whole        bool // the backend is asked for the full body, whatever the client wants of it
	revalidating bool
	seek         int64 // where the slice that is asked for starts; -1: no slice is
	sentAt       int64
	cancel       context.CancelFunc // nil: the fetch ends with the client's request

	// Used by the backend's goroutine alone.
	header  http.Header
	status  int
	mode    int
	flushes bool
	failed  bool
	skipped int
	take    func(data []byte) error // takes the body while buffering
	ended   func(complete bool)     // and hears of its end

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

// fetch asks the backend and answers the client. It reports whether the request is done.
func (h *handler) fetch(x *exchange, t *turn) bool {
	f := &fetch{h: h, x: x, t: t, seek: -1}
	f.plan()
	if x.rw != nil && (!f.whole || !x.wantsPart()) && f.seek < 0 {
		return f.runAttached()
	}
	return f.runDetached()
}

func (f *fetch) runAttached() bool {
	f.attached = true
	if f.t.asAsked && f.t.flight == nil {
		f.call(f.request(f.x.req.Context()))
	} else {
		f.callOutlivingClient()
	}
	if f.mode == passing {
		if f.failed {
			abort()
		}
		return true
	}
	return f.awaitDelivery()
}

func (f *fetch) callOutlivingClient() {
	ctx, cancel := context.WithCancel(context.WithoutCancel(f.x.req.Context()))
	f.cancel = cancel
	stop := spawn.OnDone(f.x.req.Context(), func() { f.loseClient() })
	f.call(f.request(ctx))
	stop()
}

func (f *fetch) awaitDelivery() bool {
	if f.delivered != nil {
		outcome := <-f.delivered
		f.passLateTrailers()
		return f.h.conclude(f.x, outcome)
	}
	f.mu.Lock()
	a := f.answer
	f.mu.Unlock()
	return a == nil || f.h.conclude(f.x, f.h.deliver(f.x, a))
}

func (f *fetch) runDetached() bool {
	x := f.x
	f.detach()
	if !f.answered.Wait(x.req.Context()) {
		f.loseClient()
	}
	f.mu.Lock()
	a := f.answer
	f.mu.Unlock()
	return a == nil || f.h.conclude(x, f.h.deliver(x, a))
}

func (f *fetch) detach() {
	own := *f.x
	f.x = &own
	f.answered = spawn.NewEvent()
	ctx, cancel := detachedContext(own.req)
	f.cancel = cancel
	out := f.request(ctx)
	spawn.Go(func() { f.call(out) })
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
func (h *handler) refreshInBackground(x *exchange, t *turn) {
	if !h.cache.Background.Take(h.settings.BackgroundFill.MaxConcurrent) {
		h.cache.ReleaseLater(t.fence, t.claim, false)
		h.cache.End(t.flight)
		return
	}
	f := &fetch{h: h, x: x, t: t, seek: -1, refreshing: true, clientLeft: true, lingers: true}
	f.plan()
	f.detach()
}

func (f *fetch) call(out *http.Request) {
	f.header = http.Header{}
	f.sentAt = clock.Now()
	if f.cancel != nil {
		f.watch(0)
	}
	f.finish(callBackend(f.h.next, f, out))
}

// callBackend reports whether the handler returned. Traefik's proxy panics when a body breaks off.
func callBackend(next http.Handler, rw http.ResponseWriter, out *http.Request) bool {
	returned := false
	func() {
		defer func() {
			if cause := recover(); cause != nil {
				reportPanic(cause)
			}
		}()
		next.ServeHTTP(rw, out)
		returned = true
	}()
	return returned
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

func (f *fetch) finish(returned bool) {
	if f.status == 0 && f.mode != passing {
		f.answerForBackend(returned)
	}
	f.failed = f.failed || !returned
	if f.mode == buffering {
		f.ended(!f.failed)
	} else if f.mode == undecided {
		f.startOver(&answer{retry: asBefore}) // the cache itself has failed
	}
	if f.cancel != nil {
		f.release()
	}
}

func (f *fetch) answerForBackend(returned bool) {
	if returned {
		f.WriteHeader(http.StatusOK)
		return
	}
	f.header = http.Header{"Content-Length": {"0"}}
	f.WriteHeader(http.StatusBadGateway)
}

func (f *fetch) release() {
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
func (f *fetch) give(a *answer) {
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
		f.deliverAlongside(a)
	}
}

// deliverAlongside serves the client while the backend is read, so that the client does not pace it.
func (f *fetch) deliverAlongside(a *answer) {
	f.delivered = make(chan int, 1)
	x := *f.x
	outcome := broken
	spawn.Go(func() {
		defer func() {
			a.letGo()
			f.delivered <- outcome
		}()
		outcome = f.h.deliver(&x, a)
	})
}

func (f *fetch) loseClient() {
	f.mu.Lock()
	f.clientLeft = true
	passing, answered := f.passing, f.answer != nil
	f.mu.Unlock()
	if passing {
		f.cancel()
	} else if !answered {
		f.goOnOrStop()
	}
}

// goOnOrStop decides about a fetch that no client is reading.
func (f *fetch) goOnOrStop() {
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

// watch replaces a leader that has made no progress for the lock's age, and stops it if it has no client.
func (f *fetch) watch(seen int) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.finished || (f.passing && f.watchdog != nil) {
		return
	}
	f.watchdog = spawn.After(f.h.settings.Lock.Age, func() { f.checkProgress(seen) })
}

func (f *fetch) checkProgress(seen int) {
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
	f.watch(progress)
}

func (f *fetch) madeProgress() {
	f.mu.Lock()
	f.progress++
	f.mu.Unlock()
}
