// Package claim elects the one caller that fetches a missing entry, and wakes those who wait for it.
package claim

import (
	"crypto/rand"
	"crypto/sha256"
	"sync"
	"sync/atomic"
	"time"

	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

const maxClaims = 65536

// Result is how a fetch ended. The zero value means that it was given up, and another should try.
type Result struct {
	Uncacheable bool
	Entry       *pb.Entry // what the fetch is storing
}

// Claim is one caller's right to fetch.
type Claim struct {
	Token string
	// Done is closed when the claim ends. Result is valid from then on.
	Done   chan struct{}
	Result Result

	name    [sha256.Size]byte
	watcher string
	timer   *time.Timer
}

// Table holds the running claims.
type Table struct {
	mu      sync.Mutex
	byName  map[[sha256.Size]byte]*Claim
	byToken map[string]*Claim
	ended   atomic.Uint64
}

// NewTable returns an empty table.
func NewTable() *Table {
	return &Table{byName: map[[sha256.Size]byte]*Claim{}, byToken: map[string]*Claim{}}
}

// Contend returns the claim on a name, and whether the caller has won it. A claim ends by itself at
// the given age. When the table is full, every caller wins a claim that binds nobody.
func (t *Table) Contend(name, watcher string, age time.Duration) (*Claim, bool) {
	hash := sha256.Sum256([]byte(name))
	t.mu.Lock()
	defer t.mu.Unlock()
	if running := t.byName[hash]; running != nil {
		return running, false
	}
	c := &Claim{Token: rand.Text(), Done: make(chan struct{}), name: hash, watcher: watcher}
	if len(t.byName) < maxClaims {
		t.byName[hash], t.byToken[c.Token] = c, c
		c.timer = time.AfterFunc(age, func() { t.End(c.Token, Result{}) })
	}
	return c, true
}

// End ends the claim with a token, if it is still running.
func (t *Table) End(token string, result Result) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if c := t.byToken[token]; c != nil {
		t.end(c, result)
	}
}

// Abandon ends the claims of a watcher.
func (t *Table) Abandon(watcher string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, c := range t.byToken {
		if c.watcher == watcher {
			t.end(c, Result{})
		}
	}
}

func (t *Table) end(c *Claim, result Result) {
	c.timer.Stop()
	delete(t.byName, c.name)
	delete(t.byToken, c.Token)
	t.ended.Add(1)
	c.Result = result
	close(c.Done)
}

// Ended counts the claims that have ended.
func (t *Table) Ended() uint64 { return t.ended.Load() }
