package lease

import (
	"context"
	"testing"
	"time"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/host"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/wire"
	"github.com/traefik-lscache/traefik-lscache/plugin/purge"
)

// attached returns a link whose lease ends at the given time, and its session.
func attached(t *testing.T, leaseEnd time.Time) (*Link, *session) {
	l := alone(t)
	ctx, cancel := context.WithCancel(context.Background())
	t.Cleanup(cancel)
	s := &session{ctx: ctx, cancel: cancel, started: time.Now(), leaseEnd: leaseEnd, silentBeats: new(int32)}
	l.session, l.attached, l.trusting, l.lease, l.Timeout = s, true, true, time.Hour, time.Hour
	l.takeLease(s)
	return l, s
}

func TestLeaseThatComesDuringAWalkDoesNotReachTheTiers(t *testing.T) {
	l, s := attached(t, time.Now().Add(time.Minute))
	walk := &backlog{deadline: l.leaseEnd}
	l.walking = walk
	trustedFor := func() time.Duration {
		return (time.Duration(l.trustedUntil-host.Now()) * time.Millisecond).Round(time.Minute)
	}
	l.renew(s, 1, nil)
	if trustedFor() != time.Minute || time.Until(l.leaseEnd) < 2*time.Minute {
		t.Errorf("during the walk the tiers are trusted for %v, and the lease ends at %v", trustedFor(), l.leaseEnd)
	}
	l.finishWalk(walk)
	if trustedFor() != time.Hour {
		t.Errorf("after the walk the tiers are trusted for %v", trustedFor())
	}
}

func TestFenceWaitsOutALapse(t *testing.T) {
	subject := &purge.Subject{Tags: []string{"post"}}
	for tag, want := range map[string]bool{"post": false, "unrelated": true} {
		l, s := attached(t, time.Now().Add(time.Minute))
		fence := NewFence(l, 0)
		l.leaseEnd = time.Now()
		l.walking = &backlog{} // It keeps the purge below from starting a walk, which would answer on the stream.
		held := make(chan bool)
		go func() { held <- Holds(l, fence, subject) }()
		for lapsed := false; !lapsed; time.Sleep(time.Millisecond) {
			l.mu.Lock()
			lapsed = l.renewal != nil
			l.mu.Unlock()
		}
		l.takeEvent(s, 1, &wire.PurgeRequest{Selectors: []*purge.Selector{{Kind: purge.KindTag, Value: tag}}})
		l.renew(s, 1, nil)
		if got := <-held; got != want {
			t.Errorf("after a purge of %q that came during the lapse, the fence holds: %t", tag, got)
		}
	}
}

func TestFenceDoesNotHoldWhileALapseGoesOn(t *testing.T) {
	l, _ := attached(t, time.Now())
	l.Timeout = time.Millisecond
	fence := NewFence(l, host.Now())
	if fence.Agent == nil || Holds(l, fence, &purge.Subject{}) {
		t.Error("a request should ask the agent, and share nothing by the link's own history")
	}
}
