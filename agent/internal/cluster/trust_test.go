package cluster

import (
	"fmt"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

type curtainLog struct {
	began  time.Time
	mu     sync.Mutex
	events []string
}

func (c *curtainLog) note(event string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.events = append(c.events, fmt.Sprint(event, " ", time.Since(c.began)))
}

func (c *curtainLog) Hide()   { c.note("hide") }
func (c *curtainLog) Reveal() { c.note("reveal") }

func TestTrustLapsesWithinTheBound(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		cache := &curtainLog{began: time.Now()}
		at := func(seconds int) time.Time { return cache.began.Add(time.Duration(seconds) * time.Second) }
		until := func(seconds int) { time.Sleep(time.Until(at(seconds))) }
		trust := newTrust(cache, 10*time.Second)

		until(2)
		trust.renew(at(1))
		until(8)
		// The trust runs from when the heartbeat was sent, however long the catching up took.
		trust.renew(at(5))
		until(30)
		trust.renew(at(20))
		until(31)
		trust.renew(at(30))
		trust.stop()
		until(100)
		trust.enforce()

		want := []string{"hide 0s", "reveal 2s", "hide 14s", "hide 23s", "reveal 31s"}
		if !slices.Equal(cache.events, want) {
			t.Fatalf("got %q, want %q", cache.events, want)
		}
	})
}

func TestLookupDoesNotWaitForALateTimer(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		trust := newTrust(&curtainLog{}, 10*time.Second)
		defer trust.stop()
		trust.renew(time.Now())
		trust.timer.Stop()
		time.Sleep(10 * time.Second)
		if trust.enforce(); !trust.hidden.Load() {
			t.Fatal("the entries are still served")
		}
	})
}
