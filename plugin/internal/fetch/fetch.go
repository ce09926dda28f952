package fetch

import (
	"net/http"
	"time"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/config"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/fill"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/host"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/lease"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/memory"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/request"
)

const noSlice = -1

// Fetch is one try at getting a response. One goroutine at a time works on it.
type Fetch struct {
	Backend *Backend
	Visitor *request.Request // whom the response is for
	Request *request.Request // what the backend is asked: the visitor's request, or a guest's in its place
	// Fence marks the moment before the backend was asked. A purge after it keeps the response out of the store.
	Fence *lease.Fence

	// The engine sets these before Run.
	Stale      *memory.Copy             // found after the fence; may be nil
	Spec       *request.Spec            // how the variants of the request's key are told apart
	Specs      map[string]*request.Spec // the same for its other keys
	Refusal    string                   // why nothing will be stored, whatever the answer
	Pass       bool                     // the backend gets the visitor's request as it is
	Further    bool                     // this is not the first call for a visitor's own request
	Background bool
	IfMatch    string // the visitor's, with the backend's entity tags for those that the cache has made

	Name      string // of the lock that the request belongs under; empty if it is never cached
	passUntil int64  // the end of that name's hit-for-miss marker

	// Relaying is set once the response is going on to the visitor as it comes.
	Relaying *Relaying

	held     *holdings
	detached bool // a goroutine of its own has it, and will close it
	state    int
	form     *request.Form
	seek     int64 // where the slice that is asked for starts, or noSlice
	askedAt  int64
	calledAt time.Time
	tether   *Tether // nil: the call ends with its visitor's request
	client   *Client // nil in the background
	mailbox  *mailbox
	delivery *delivery
	header   http.Header // of the response, for its trailers
	result   *Result
}

// holdings is all that a fetch holds on behalf of others. Timers give parts of it back early, so the
// middleware's lock guards it, and each part is given back once.
type holdings struct {
	shared   *shared
	settings *config.Settings
	fence    *lease.Fence

	lock   *Lock
	beside bool   // another fetch is the lock's holder
	spoke  bool   // this one has given the waiters their result
	claim  string // the agent's consent to fetch
	// These say which slots are taken.
	fill, background, extra, turn bool

	buffer *fill.Buffer // the body that others read along; it must end with the fetch
	feeds  *fill.Buffer // one that it writes but does not release: a slice that another fetch stores, or the visitor's gzip
}

// New returns a fetch that holds nothing yet. The caller must defer Close.
func New(b *Backend, r *request.Request, now int64) *Fetch {
	f, held := new(Fetch), new(holdings) // a literal costs the interpreter three times as much
	f.Backend = b
	f.Visitor = r
	f.Request = r
	f.Fence = lease.NewFence(b.Cache.Link, now)
	f.seek = noSlice
	f.held = held
	request.SenderOf(r) // while one goroutine has the request
	held.shared = b.shared
	held.settings = b.Settings
	held.fence = f.Fence
	return f
}

// Close gives back what the fetch still holds, unless it has gone on to a goroutine of its own. Requests that
// still wait for it elect another. f may be nil, and closed already.
func Close(f *Fetch) {
	if f != nil && !f.detached {
		closeHoldings(f.held, Abandoned)
	}
}

// detach hands the fetch to a new goroutine, which closes it after the work.
func detach(f *Fetch, work func()) {
	f.detached = true
	host.Go(func() { runAndClose(f, work) })
}

func runAndClose(f *Fetch, work func()) {
	defer func() { closeHoldings(f.held, Abandoned) }()
	work()
}

func closeHoldings(h *holdings, result int) {
	s := h.shared
	s.mu.Lock()
	waited, slots, buffer, feeds := h.lock != nil || h.claim != "", h.fill || h.background || h.extra || h.turn, h.buffer, h.feeds
	h.buffer = nil
	h.feeds = nil
	s.mu.Unlock()
	if slots {
		freeSlots(h)
	}
	if waited {
		release(h, result)
	}
	if buffer != nil {
		buffer.Break()
		fill.Release(buffer)
	}
	if feeds != nil {
		feeds.Break()
	}
}

func freeSlots(h *holdings) {
	s := h.shared
	s.mu.Lock()
	defer s.mu.Unlock()
	if h.fill {
		s.fills--
	}
	if h.background {
		s.background--
	}
	if h.extra {
		s.extras--
	}
	if h.turn {
		passTurn(h)
	}
	h.fill = false
	h.background = false
	h.extra = false
}

// takeFill reports whether the fetch has one of maxFills.
func takeFill(h *holdings) bool {
	s := h.shared
	s.mu.Lock()
	if !h.fill && s.fills < h.settings.MaxFills {
		s.fills++
		h.fill = true
	}
	taken := h.fill
	s.mu.Unlock()
	return taken
}

func freeFill(h *holdings) {
	h.shared.mu.Lock()
	if h.fill {
		h.shared.fills--
	}
	h.fill = false
	h.shared.mu.Unlock()
}

// takeBackground reports whether the fetch may run without a visitor.
func takeBackground(h *holdings) bool {
	s := h.shared
	s.mu.Lock()
	defer s.mu.Unlock()
	if !h.background && s.background < h.settings.BackgroundFill.MaxConcurrent {
		s.background++
		h.background = true
	}
	return h.background
}

func holdBuffer(h *holdings, buffer *fill.Buffer) {
	h.shared.mu.Lock()
	h.buffer = buffer
	h.shared.mu.Unlock()
}

func holdFed(h *holdings, buffer *fill.Buffer) {
	h.shared.mu.Lock()
	h.feeds = buffer
	h.shared.mu.Unlock()
}

// SetClaim hands the fetch the claim that the agent has granted it.
func SetClaim(f *Fetch, claim string) {
	f.held.shared.mu.Lock()
	f.held.claim = claim
	f.held.shared.mu.Unlock()
}

// spendClaim returns the claim for a call to the agent that uses it up.
func spendClaim(h *holdings) string {
	h.shared.mu.Lock()
	claim := h.claim
	h.claim = ""
	h.shared.mu.Unlock()
	return claim
}

// MoveFence keeps the purges that came during a wait from counting against the call that follows it.
func MoveFence(f *Fetch, now int64) {
	fence := lease.NewFence(f.Backend.Cache.Link, now)
	if f.Stale != nil && !Holds(f, f.Stale.Entry) {
		f.Stale = nil
	}
	f.Fence = fence
}

// Holds reports whether no purge since the fence has matched an entry.
func Holds(f *Fetch, entry *memory.Entry) bool {
	return lease.Holds(f.Backend.Cache.Link, f.Fence, entry.Meta.Subject)
}

// successor returns a fetch for the background that has taken over the lock and the claim.
func successor(f *Fetch) *Fetch {
	next := New(f.Backend, f.Visitor, host.Now())
	next.Fence = f.Fence
	next.Stale = f.Stale
	next.Spec = f.Spec
	next.Specs = f.Specs
	next.Name = f.Name
	f.held.shared.mu.Lock()
	defer f.held.shared.mu.Unlock()
	next.held.fence = f.held.fence
	next.held.claim = f.held.claim
	f.held.claim = ""
	if !f.held.beside {
		next.held.lock = f.held.lock
		f.held.lock = nil
	}
	return next
}
