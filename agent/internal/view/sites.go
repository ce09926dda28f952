package view

import (
	"time"

	"github.com/traefik-lscache/traefik-lscache/agent/internal/explain"
	"github.com/traefik-lscache/traefik-lscache/agent/internal/variant"
	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

// Sites says how each site fares, from the agent's start.
type Sites struct {
	Backend BackendTime `json:"backend"` // of all that are listed
	Sites   []Site      `json:"sites"`
	Missed  []Missed    `json:"missed"`
	Splits  []Split     `json:"splits"`

	UnknownCookies []UnknownCookie `json:"unknownCookies"`
	CookieFix      string          `json:"cookieFix,omitempty"` // what to do about them
}

// UnknownCookie is a cookie that keeps a site's pages from being shared.
type UnknownCookie struct {
	Site     string `json:"site"`
	Name     string `json:"name"`
	Requests int64  `json:"requests"`
}

// BackendTime is in seconds. Saved is an estimate: each hit at the mean time of its site's stored misses.
type BackendTime struct {
	Spent float64 `json:"spent"`
	Saved float64 `json:"saved"`
}

// Site is one site's traffic and its share of the store.
type Site struct {
	Name     string      `json:"name"`
	Requests int64       `json:"requests"`
	HitRatio float64     `json:"hitRatio"`
	Backend  BackendTime `json:"backend"`
	Entries  int64       `json:"entries"`
	Bytes    int64       `json:"bytes"`
}

// Missed is a page that often goes to the backend.
type Missed struct {
	Page     string  `json:"page"`
	Requests int64   `json:"requests"`
	Reason   string  `json:"reason"`
	Seconds  float64 `json:"seconds"`
}

// Split is a path with many entries.
type Split struct {
	Page    string `json:"page"`
	Entries int64  `json:"entries"`
	Cause   string `json:"cause"`
	Values  int64  `json:"values"`
	Fix     string `json:"fix"`
}

func seconds(microseconds int64) float64 { return float64(microseconds) / 1e6 }

// NewSites works out the ratios and times.
func NewSites(response *pb.SitesResponse) Sites {
	s := Sites{Sites: []Site{}, Missed: []Missed{}, Splits: []Split{}, UnknownCookies: []UnknownCookie{}}
	for _, found := range response.GetSites() {
		t := found.GetTraffic()
		site := Site{Name: t.GetSite(), Requests: t.GetHits() + t.GetStored() + t.GetUncached(), Entries: found.GetEntries(), Bytes: found.GetBytes()}
		site.HitRatio = float64(t.GetHits()) / float64(max(site.Requests-t.GetWrites(), 1))
		site.Backend.Spent = seconds(t.GetStoredUs() + t.GetUncachedUs())
		site.Backend.Saved = float64(t.GetHits()) * seconds(t.GetStoredUs()) / float64(max(t.GetStored(), 1))
		s.Backend.Spent += site.Backend.Spent
		s.Backend.Saved += site.Backend.Saved
		s.Sites = append(s.Sites, site)
	}
	for _, t := range response.GetMissed() {
		s.Missed = append(s.Missed, Missed{t.GetPage(), t.GetStored() + t.GetUncached(), t.GetReason(), seconds(t.GetStoredUs() + t.GetUncachedUs())})
	}
	for _, split := range response.GetSplits() {
		cause := split.GetKind()
		if cause == variant.VariedCookie {
			cause = variant.Cookie
		}
		if split.GetName() != "" {
			cause += " " + split.GetName()
		}
		s.Splits = append(s.Splits, Split{split.GetPage(), split.GetEntries(), cause, split.GetValues(), explain.SplitFix(split.GetKind(), split.GetName())})
	}
	for _, cookie := range response.GetUnknownCookies() {
		s.UnknownCookies = append(s.UnknownCookies, UnknownCookie{cookie.GetSite(), cookie.GetName(), cookie.GetRequests()})
		s.CookieFix = explain.CookieCure
	}
	return s
}

// Request is one request that an operator follows.
type Request struct {
	At           time.Time `json:"at"`
	Middleware   string    `json:"middleware"`
	Site         string    `json:"site"`
	Method       string    `json:"method"`
	Host         string    `json:"host"`
	URL          string    `json:"url"`
	Status       int32     `json:"status"`
	Result       string    `json:"result"`
	Detail       string    `json:"detail"`    // the tier of a hit, and otherwise the reason
	Milliseconds float64   `json:"backendMs"` // 0 if the backend was not asked
}

// NewRequest describes a followed request.
func NewRequest(r *pb.Followed) Request {
	detail := r.GetReason()
	if r.GetResult() == "hit" {
		detail = r.GetTier()
	}
	return Request{
		timeOf(r.GetAt()), r.GetMiddleware(), r.GetSite(), r.GetMethod(), r.GetHost(), r.GetUrl(), r.GetStatus(),
		r.GetResult(), detail, float64(r.GetBackendUs()) / 1000,
	}
}
