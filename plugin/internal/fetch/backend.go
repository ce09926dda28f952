package fetch

import (
	"net/http"
	"sync"
	"time"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/config"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/host"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/request"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/storage"
)

// A failure that has taken this long is as bad for a visitor as a hang.
const slowFailure = 2 * time.Second

// Backend is one router's way to its service.
type Backend struct {
	Next     http.Handler
	Settings *config.Settings
	Cache    *storage.Cache
	// Prefetch stores the response to a request that nobody waits for, and returns at once.
	Prefetch func(r *request.Request)
	// JudgesByHead says that the head of a response alone decides why it is not stored.
	JudgesByHead bool

	shared     *shared
	translates bool // policy.Translate has something to do

	mu          sync.Mutex // guards the two below
	answeredAt  time.Time
	unwellUntil time.Time
}

// shared is what the fetches of one middleware have in common. Like its cache, it outlives Traefik's reloads.
type shared struct {
	cache *storage.Cache

	mu    sync.Mutex // guards all below, and the locks
	locks map[string]*Lock
	hints *storage.Recent // see hints.go
	// These are the slots that are taken: responses being stored, fetches without a visitor, and second
	// fetches beside one that is overdue.
	fills, background, extras int
	// These are for maxFetches.
	running int
	queue   []*ticket
}

var (
	sharedLock sync.Mutex
	sharedBy   = map[*int]*shared{} // by the cache's CallKey
)

// NewBackend returns the way to the service behind one router.
func NewBackend(next http.Handler, s *config.Settings, c *storage.Cache) *Backend {
	b := &Backend{Next: next, Settings: s, Cache: c, shared: sharedFor(c)}
	b.translates = s.ESI.If != nil || s.BrowserNoStore != nil
	b.JudgesByHead = !b.translates && s.NoCache == nil && s.MinUses <= 1
	return b
}

func sharedFor(c *storage.Cache) *shared {
	sharedLock.Lock()
	defer sharedLock.Unlock()
	if sharedBy[c.CallKey] == nil {
		sharedBy[c.CallKey] = &shared{cache: c, locks: map[string]*Lock{}, hints: storage.NewRecent()}
		host.OnDone(c.Life, func() { forgetShared(c) })
	}
	return sharedBy[c.CallKey]
}

func forgetShared(c *storage.Cache) {
	sharedLock.Lock()
	defer sharedLock.Unlock()
	delete(sharedBy, c.CallKey)
}

// Unwell reports whether the backend has lately left a fetch hanging, and has answered none since that began.
func Unwell(b *Backend) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	return time.Until(b.unwellUntil) > 0
}

// NoteHang records that a fetch which began at the given time is overdue.
func NoteHang(b *Backend, began time.Time) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.answeredAt.Before(began) {
		b.unwellUntil = time.Now().Add(b.Settings.Lock.Age)
	}
}

func noteAnswer(b *Backend) {
	b.mu.Lock()
	b.answeredAt = time.Now()
	b.unwellUntil = b.answeredAt
	b.mu.Unlock()
}

// Held returns how many locks, slots and places in the queue the middleware's fetches hold.
func Held(b *Backend) int {
	s := b.shared
	s.mu.Lock()
	defer s.mu.Unlock()
	return len(s.locks) + s.fills + s.background + s.extras + s.running + len(s.queue)
}

// HasSpareFills reports whether half of maxFills are free, so that there is room for work that can wait.
func HasSpareFills(b *Backend) bool {
	b.shared.mu.Lock()
	defer b.shared.mu.Unlock()
	return 2*b.shared.fills < b.Settings.MaxFills
}
