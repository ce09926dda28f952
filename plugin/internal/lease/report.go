package lease

import (
	"time"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/host"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/stats"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/wire"
)

const (
	touchesPerReport = 2048
	// An idle member sits out one report for each so many members, up to maxRest.
	membersPerRest = 50
	maxRest        = 9
	maxSkewMs      = 2000
)

// keepReporting runs from when a session attaches until it ends.
func (l *Link) keepReporting(s *session) {
	never := host.NewEvent()
	for s.ctx.Err() == nil {
		l.report(s)
		never.WaitFor(s.ctx, reportInterval)
	}
}

func (l *Link) report(s *session) {
	// The reporter of an earlier session may not have ended yet.
	l.reporting.Lock()
	defer l.reporting.Unlock()
	l.mu.Lock()
	members, roster, takesChanges := l.members, l.roster, l.terms.Now != 0
	report := &wire.Report{ClockSkewMs: l.skewMs}
	l.mu.Unlock()

	whole := s.roster != roster
	s.roster = roster
	collect(report, members, whole)
	report.MemoryChanges = takesChanges && !whole
	if whole || (!takesChanges && len(report.Memory) > 0) {
		report.Memory = nil
		for _, member := range members {
			report.Memory = append(report.Memory, member.Use)
		}
	}
	// Under a scan the rest would only take time from visitors, and the agent needs no more than a sample.
	if len(report.Touches) > touchesPerReport {
		report.Touches = report.Touches[:touchesPerReport]
	}
	stats.Report(l.Observer, report)
	l.steerHits()
	s.send(&wire.WatchRequest{Report: report})
}

// collect looks less often at members that were idle, the more members there are.
func collect(report *wire.Report, members []*Member, whole bool) {
	rest := len(members) / membersPerRest
	if rest > maxRest {
		rest = maxRest
	}
	for _, member := range members {
		if member.rest > 0 && !whole {
			member.rest--
		} else if !whole && member.Idle != nil && member.Idle() {
			member.rest = rest
		} else {
			addChanges(report, member)
		}
	}
}

// addChanges leaves out the size of a tier that is as it was.
func addChanges(report *wire.Report, member *Member) {
	before := len(report.Memory)
	member.Report(report)
	if len(report.Memory) == before {
		return
	}
	if use := report.Memory[before]; *use == *member.Use {
		report.Memory = report.Memory[:before]
	} else {
		member.Use = use
	}
}

// compareClocks counts only what the time of the ping's round trip cannot explain. It needs the lock.
func (l *Link) compareClocks(roundTrip time.Duration) {
	skew := host.Now() - l.terms.Now
	if l.terms.Now == 0 || (skew > -maxSkewMs && skew < maxSkewMs+roundTrip.Milliseconds()) {
		skew = 0
	}
	if skew != 0 && l.skewMs == 0 {
		host.Errorf("this machine's clock is %+d s from that of the agent at %s, so entries expire early or late", skew/1000, l.address)
	}
	l.skewMs = skew
}
