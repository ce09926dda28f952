package fetch

import (
	"context"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/deliver"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/host"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/lease"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/request"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/storage"
	"github.com/traefik-lscache/traefik-lscache/plugin/reason"
)

// A call of the backend is attached where it can be: it runs on the visitor's goroutine, so that the access log,
// tracing, trailers and upgrades work as without the cache. It is detached where the visitor's response
// may end before the backend's.

// A small response is delivered after its call, or after this time. Traefik's proxy flushes as often.
const (
	deliveryDelay = 100 * time.Millisecond
	smallResponse = 256 << 10
)

// AnyServer stands in where a context has no server, as with HTTP/3. Traefik's proxy would then end a broken body as if it were whole.
var AnyServer = &http.Server{}

// Client is the visitor's side of a fetch.
type Client struct {
	Writer http.ResponseWriter // nil for an ESI include
	// Patience is how long the visitor waits for the head if a stale copy can stand in, and else 0.
	Patience time.Duration
	// Count records a response that is about to be relayed.
	Count func(outcome *deliver.Outcome, status int)
	// Deliver sends an answer whose body is still coming. It is called on another goroutine, so that the visitor
	// does not pace the backend.
	Deliver func(answer *Answer)
}

// Run calls the backend for a visitor.
func Run(f *Fetch, client *Client) *Result {
	f.client = client
	plan(f)
	if client.Writer == nil || f.seek != noSlice || (f.form.Whole && (f.Visitor.Partial || client.Patience > 0)) {
		return runDetached(f)
	}
	return Ended(f, drive(f.Visitor.HTTP.Context(), f))
}

// RunInBackground stores or renews an entry for later visitors, if backgroundFill has a slot for that. It returns at once.
func RunInBackground(f *Fetch) {
	if takeBackground(f.held) {
		detach(f, func() { RunAlone(f) })
	}
}

// Reserve takes a slot of backgroundFill for a fetch, and then does the work that leads to it on another goroutine.
func Reserve(f *Fetch, work func()) {
	if takeBackground(f.held) {
		detach(f, work)
	}
}

// RunAlone calls the backend without a visitor, and returns when that has ended.
func RunAlone(f *Fetch) {
	f.Background = true
	f.Further = true
	if plan(f) {
		drive(host.Detach(f.Visitor.HTTP.Context(), false), f)
	}
}

// drive takes the fetch through its states, with the values of a context. It returns how the last call has ended.
func drive(values context.Context, f *Fetch) int {
	ended := Unjudged
	guard(f, func() {
		for ended = start(values, f); f.state == stateRetry && f.result == nil && ended != Unjudged; {
			f.Further = true
			ended = start(values, f)
		}
	})
	if f.result == nil && ended != Hijacked {
		f.state = stateError
		closeHoldings(f.held, Failed)
		conclude(f, crashed)
	}
	closeHoldings(f.held, Abandoned)
	return ended
}

// guard outlives a panic, after which another goroutine may still be writing to the visitor.
func guard(f *Fetch, work func()) {
	defer func() {
		if cause := recover(); cause != nil {
			host.Errorf("panic in the fetch of %.200q: %v", f.Visitor.HTTP.URL.Path, cause)
		}
	}()
	work()
}

func start(values context.Context, f *Fetch) int {
	enter(f, stateStart)
	b := f.Backend
	if b.Settings.MaxFetches > 0 && !takeTurn(f) {
		return Unjudged
	}
	f.askedAt = host.Now()
	ctx := tie(values, f)
	c := new(Call)
	c.Next = b.Next
	c.Tether = f.tether
	c.Further = f.Further
	c.Judge = func(response *Response) *Sink { return Judge(f, response) }
	if isAttached(f) {
		c.Client = f.client.Writer
	}
	if f.Refusal == "" && f.passUntil < f.askedAt {
		ctx, c.Trace = Traced(ctx)
	}
	c.Request = request.Outbound(callContext(ctx, b, f.Request.HTTP), f.Request, f.form)
	return RunCall(c)
}

func takeTurn(f *Fetch) bool {
	waiting := f.Backend.Cache.Life
	if !f.Background {
		waiting = f.Visitor.HTTP.Context()
	}
	if awaitTurn(waiting, f) {
		// A purge may have taken the stale entry meanwhile, and a 304 would then confirm nothing.
		if f.Stale == nil && request.Revalidates(f.form) {
			f.form = &request.Form{Whole: f.form.Whole, Canonical: f.form.Canonical, Range: f.form.Range}
		}
		return true
	}
	enter(f, stateError)
	if waiting.Err() != nil {
		conclude(f, &Result{Kind: Left})
	} else {
		conclude(f, &Result{Kind: Busy})
	}
	return false
}

func isAttached(f *Fetch) bool {
	return f.client != nil && f.mailbox == nil
}

// tie lets a call outlive its visitor, where others gain from that or it may carry a purge. It returns the call's context.
func tie(values context.Context, f *Fetch) context.Context {
	r, h := f.Visitor, f.held
	lingers := !f.Pass && allowsBackground(r, nil)
	purges := mayCarryPurge(f.Backend, r.Profile.Reads, r.HTTP)
	watched := noteCall(f)
	if isAttached(f) && !watched && !lingers && !purges {
		return values
	}
	terms := new(Terms)
	terms.Settings = f.Backend.Settings
	terms.held = h
	terms.watched = watched
	terms.Alone = Finish
	if !f.Background {
		terms.Client = r.HTTP.Context()
		terms.AwaitHead = purges
		terms.Alone = whenAlone(lingers)
		terms.KeepsDeadline = isAttached(f)
	}
	f.tether = NewTether(context.WithoutCancel(values), terms)
	return f.tether.Context
}

// noteCall starts the clock by which waiters judge the fetch. It reports whether there can be any.
func noteCall(f *Fetch) bool {
	f.calledAt = time.Now()
	s, h := f.held.shared, f.held
	s.mu.Lock()
	lock := h.lock
	if lock != nil && !h.beside {
		lock.calledAt = f.calledAt
		if lock.extras == 0 {
			lock.nextExtra = f.calledAt.Add(h.settings.Lock.Timeout)
		}
	}
	s.mu.Unlock()
	return lock != nil
}

// mayCarryPurge is true of writes, and of every request to a site whose cache plugin purges, as
// WordPress does by plain links.
func mayCarryPurge(b *Backend, reads bool, req *http.Request) bool {
	if reads {
		return atomic.LoadInt32(b.Cache.SpeaksLiteSpeed) != 0
	}
	return !request.IsGRPC(req)
}

func whenAlone(mayLinger bool) int {
	if mayLinger {
		return Linger
	}
	return Stop
}

// callContext marks a context as that of a call by this cache.
func callContext(ctx context.Context, b *Backend, req *http.Request) context.Context {
	if req.ProtoMajor >= 3 {
		ctx = context.WithValue(ctx, http.ServerContextKey, AnyServer)
	}
	return context.WithValue(ctx, b.Cache.CallKey, true)
}

// NewPass returns the call, and its context, for a plain GET that the fast path passes without a fetch.
func NewPass(b *Backend, rw http.ResponseWriter, req *http.Request) (*Call, context.Context) {
	c, ctx := new(Call), req.Context()
	c.Next = b.Next
	c.Client = rw
	if atomic.LoadInt32(b.Cache.SpeaksLiteSpeed) != 0 {
		terms := new(Terms)
		terms.Client = ctx
		terms.Settings = b.Settings
		terms.AwaitHead = true
		terms.KeepsDeadline = true
		c.Tether = NewTether(context.WithoutCancel(ctx), terms)
		ctx = c.Tether.Context
	}
	return c, callContext(ctx, b, req)
}

// Attach gives a fetch its visitor, for TakeOver.
func Attach(f *Fetch, client *Client) {
	f.client = client
}

// TakeOver makes a fetch the owner of a call that NewPass has begun. Judge and Ended must follow.
func TakeOver(f *Fetch, c *Call, fence *lease.Fence, askedAt int64) {
	f.Fence = fence
	f.form = request.Unmodified
	f.tether = c.Tether
	f.askedAt = askedAt
	f.state = stateStart
}

// Ended returns the result of an attached call, once its visitor has been served.
func Ended(f *Fetch, ended int) *Result {
	switch {
	case ended == Hijacked:
		f.client.Count(&deliver.Outcome{Result: deliver.Bypass, Reason: reason.Upgrade}, http.StatusSwitchingProtocols)
		return relayed
	case f.result == nil:
		return crashed
	case f.result == relayed && ended != Complete:
		return &Result{Kind: Aborted}
	case f.delivery == nil:
	case !f.delivery.timer.Stop():
		<-f.delivery.ended
		deliver.Trailers(f.client.Writer, f.header)
		return &Result{Kind: Delivered}
	case ended == Complete:
		f.result.Answer.Flushing = deliver.FlushNever
		storage.Settle(f.result.Answer.Source)
	default:
		f.result.Answer.Flushing = deliver.FlushAlways // the visitor sees what has come, and then the abort
	}
	return f.result
}

// delivery serves the visitor of an attached call while the backend is read.
type delivery struct {
	timer *host.Timer
	ended chan struct{}
}

func deliverAlongside(f *Fetch, length int64) {
	client, answer, ended := f.client, f.result.Answer, make(chan struct{})
	work := func() {
		defer func() {
			storage.LetGo(answer.Source)
			close(ended)
		}()
		client.Deliver(answer)
	}
	f.delivery = &delivery{ended: ended}
	if length >= 0 && length <= smallResponse {
		f.delivery.timer = host.After(deliveryDelay, work)
	} else {
		f.delivery.timer = host.After(0, work)
	}
}

// mailbox hands a detached call's result to its visitor, if that is still there.
type mailbox struct {
	filled *host.Event

	mu     sync.Mutex
	result *Result
	closed bool
}

func runDetached(f *Fetch) *Result {
	visit, box, patience := f.Visitor.HTTP.Context(), &mailbox{filled: host.NewEvent()}, f.client.Patience
	values := visit
	if !f.Visitor.Include {
		values = host.Detach(visit, true)
	}
	f.mailbox = box
	detach(f, func() { drive(values, f) })
	if patience > 0 {
		box.filled.WaitFor(visit, patience)
	} else {
		box.filled.Wait(visit)
	}
	box.mu.Lock()
	defer box.mu.Unlock()
	box.closed = true
	switch {
	case box.result != nil:
		return box.result
	case visit.Err() != nil:
		return &Result{Kind: Left}
	}
	return &Result{Kind: Overdue}
}

// conclude settles the fetch's result. An answer that nobody takes is let go.
func conclude(f *Fetch, result *Result) {
	f.result = result
	if isAttached(f) || (f.mailbox != nil && post(f.mailbox, result)) {
		return
	}
	if result.Answer != nil && result.Answer.Source != nil {
		storage.LetGo(result.Answer.Source)
	}
}

func answerWith(f *Fetch, answer *Answer) {
	result := new(Result)
	result.Answer = answer
	conclude(f, result)
}

func post(box *mailbox, posted *Result) bool {
	box.mu.Lock()
	taken := !box.closed
	if taken {
		box.result = posted
	}
	box.mu.Unlock()
	box.filled.Fire()
	return taken
}
