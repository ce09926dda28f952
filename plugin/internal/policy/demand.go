package policy

import (
	"net/http"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/config"
)

// Demand is what a request asks of caches (RFC 9111, 5.2.1). A duration of -1 is unset.
type Demand struct {
	GuessesOnly  bool // it binds only the entries whose lifetime is a guess
	NoCache      bool
	NoStore      bool
	OnlyIfCached bool
	MaxAgeMs     int64
	MinFreshMs   int64
	MaxStaleMs   int64 // 68 years for a max-stale without a value
}

// ClientDemand reads a request's Cache-Control, or without one its Pragma. It returns nil if they
// ask for nothing.
func ClientDemand(request http.Header) *Demand {
	if lines := request["Cache-Control"]; len(lines) > 0 {
		return demandOf(controlOf(lines))
	}
	if lines := request["Pragma"]; len(lines) > 0 && controlOf(lines).noCache {
		return &Demand{NoCache: true, MaxAgeMs: unset, MinFreshMs: unset, MaxStaleMs: unset}
	}
	return nil
}

func demandOf(c *control) *Demand {
	if !c.noCache && !c.noStore && !c.onlyIfCached && c.maxAge == unset && c.minFresh == unset && c.maxStale == unset {
		return nil
	}
	return &Demand{
		NoCache: c.noCache, NoStore: c.noStore, OnlyIfCached: c.onlyIfCached,
		MaxAgeMs: c.maxAge, MinFreshMs: c.minFresh, MaxStaleMs: c.maxStale,
	}
}

// DemandUnder returns what a request may ask under these settings, or nil. Without clientCacheControl, a client can
// still have a lifetime confirmed that is only our guess: apt asks for that, and would else miss an update.
func DemandUnder(s *config.Settings, request http.Header) *Demand {
	if s.ClientCacheControl {
		return ClientDemand(request)
	}
	if !Guesses(s) {
		return nil
	}
	d := ClientDemand(request)
	if d == nil || !d.NoCache && d.MaxAgeMs == unset && d.MinFreshMs == unset {
		return nil
	}
	return &Demand{GuessesOnly: true, NoCache: d.NoCache, MaxAgeMs: d.MaxAgeMs, MinFreshMs: d.MinFreshMs, MaxStaleMs: unset}
}

// DemandOn returns the demand if it binds an entry, and else nil.
func DemandOn(d *Demand, guessed bool) *Demand {
	if d != nil && d.GuessesOnly && !guessed {
		return nil
	}
	return d
}
