package main

import (
	"fmt"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"time"
)

const (
	slowPrefix = "/slow/"
	workers    = 8
	postTime   = 500 * time.Millisecond
)

// slowBackend has eight workers and a queue, as PHP-FPM has. Like PHP-FPM, it also does the work for
// a visitor who has left.
type slowBackend struct {
	maxAge  time.Duration
	workers chan struct{}
	closed  <-chan struct{}

	renderTime atomic.Int64 // a time.Duration
	fetches    atomic.Int64 // GETs that have arrived
	stalled    sync.RWMutex // locked during a stall
}

func newSlowBackend(maxAge time.Duration, closed <-chan struct{}) *slowBackend {
	return &slowBackend{maxAge: maxAge, workers: make(chan struct{}, workers), closed: closed}
}

func (b *slowBackend) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	work, control := postTime, "no-store"
	if r.Method == http.MethodGet {
		b.fetches.Add(1)
		work, control = time.Duration(b.renderTime.Load()), fmt.Sprintf("public, max-age=%.0f", b.maxAge.Seconds())
	}
	select {
	case b.workers <- struct{}{}:
		defer func() { <-b.workers }()
	case <-b.closed:
		return
	}
	b.awaitEndOfStall()
	time.Sleep(work)
	w.Header().Set("Cache-Control", control)
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	constant(slowPage(r.URL.Path))(w, r)
}

// stall keeps the workers from starting on any request for a time.
func (b *slowBackend) stall(length time.Duration) {
	b.stalled.Lock()
	time.AfterFunc(length, b.stalled.Unlock)
}

func (b *slowBackend) awaitEndOfStall() {
	b.stalled.RLock()
	defer b.stalled.RUnlock()
}

// slowPage is small, so that the scenes measure waiting and not copying.
func slowPage(path string) []byte { return []byte(strings.Repeat("<p>"+path+"</p>\n", 100)) }
