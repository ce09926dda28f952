package lease

import (
	"math"
	"time"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/host"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/memory"
)

// This file moves a link between its states. All but renewAlone need the link's lock.

// Requests wait this long for a link that is about to attach, instead of missing a warm store.
const settleTime = 800 * time.Millisecond

func (l *Link) expectAttach() {
	settled, limit := host.NewEvent(), settleTime
	if l.Timeout < limit {
		limit = l.Timeout
	}
	l.settled = settled
	host.After(limit, func() { settled.Fire() })
}

// checkLease does not rely on a timer, which may be late in a process that was paused.
func checkLease(l *Link) {
	if !l.trusting || time.Until(l.leaseEnd) > 0 {
		return
	}
	if l.attached {
		l.lapse()
	} else {
		l.doubt()
	}
}

// detach ends a session, if it is still the current one.
func (l *Link) detach(s *session) {
	s.cancel()
	if l.session != s {
		return
	}
	l.session = nil
	l.attached = false
	l.endLapse()
	if l.trusting {
		l.trustUntil(l.leaseEnd)
	}
}

// attachIfReady needs a lease and no queued purge, here or elsewhere: the agent still has what those remove.
func (l *Link) attachIfReady(s *session) {
	if l.attached || l.session != s || !s.replayed || l.terms.Waiting || time.Until(s.leaseEnd) <= 0 {
		return
	}
	host.Debugf("attached to the agent at %s", l.address)
	for _, tier := range l.tiers {
		tier.Clear()
	}
	l.attached = true
	l.trusting = true
	l.leaseless = false
	l.era++
	s.wasAttached = true
	l.takeLease(s)
	l.settled.Fire()
	// The agent counts a plugin as attached from its first report.
	host.Go(func() { l.keepReporting(s) })
}

// takeLease makes a session's lease the link's.
func (l *Link) takeLease(s *session) {
	if !l.attached {
		checkLease(l)
	}
	if !l.trusting {
		return
	}
	// An agent that only has its store to load delivers every purge, so its leases are as good as any.
	if l.attached || (l.terms.Loading && s.replayed) {
		l.graceEnd = s.leaseEnd.Add(time.Duration(l.terms.GraceMs)*time.Millisecond - l.lease)
	}
	l.trustUntil(s.leaseEnd)
	if time.Until(l.leaseEnd) > 0 {
		l.endLapse()
	}
}

// renewAlone takes it as a lease that no agent listened at some moment after tried: one that starts later
// answers no purge for a lease's time. A third of that is left for the agent to begin listening.
func (l *Link) renewAlone(tried time.Time) {
	l.mu.Lock()
	defer l.mu.Unlock()
	checkLease(l)
	if end := tried.Add(l.lease * 2 / 3); l.trusting && end.After(l.leaseEnd) {
		l.trustUntil(end)
	}
}

func (l *Link) trustUntil(end time.Time) {
	if !l.attached && end.After(l.graceEnd) {
		end = l.graceEnd
	}
	l.leaseEnd = end
	if !l.attached && time.Until(end) <= 0 {
		l.doubt()
	} else {
		l.trustTiers()
	}
}

// trustTiers gives the tiers the lease in calendar time, so that a hit reads one clock only.
func (l *Link) trustTiers() {
	end := l.leaseEnd
	if l.walking != nil && l.walking.deadline.Before(end) {
		end = l.walking.deadline
	}
	l.trustedUntil = host.Now() + time.Until(end).Milliseconds()
	memory.TrustAllUntil(l.tiers, l.trustedUntil)
}

// doubt is for a link that may have missed a purge.
func (l *Link) doubt() {
	l.trusting = false
	l.era++
	for _, tier := range l.tiers {
		tier.Doubt()
	}
	memory.TrustAllUntil(l.tiers, math.MaxInt64)
}
