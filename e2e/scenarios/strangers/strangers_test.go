// Package strangers sends random visitors to a backend that calls everything public and echoes all that it gets.
// Without a cache each visitor would read only their own text, and so it must be with the cache.
//
// LSCACHE_SEED picks other visitors and requests.
package strangers

import (
	"cmp"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"net/http"
	"os"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

var presets = []string{"wordpress", "prestashop", "magento", "opencart", "joomla", "drupal", "mediawiki", "shopware", "symfony", "web"}

const visitors, rounds, viewsInARound = 14, 8, 25

func TestNoVisitorGetsAnothersText(t *testing.T) {
	t.Parallel()
	for i, preset := range presets {
		t.Run(preset, func(t *testing.T) {
			r := start(t, harness.Config{"preset": preset}, uint64(i))
			r.explore()
			for _, leak := range r.leaks[:min(len(r.leaks), 5)] {
				t.Error(leak)
			}
			// A cache that stores nothing, or a backend that gets nothing, would pass the above.
			if r.hits == 0 || r.staleHits == 0 || r.ownTexts == 0 {
				t.Errorf("visitors had %d hits, of which %d were stale, and read their own text %d times", r.hits, r.staleHits, r.ownTexts)
			}
			var report struct{ Searched int }
			harness.Must(t, json.Unmarshal([]byte(r.Agent.CLI("audit", "--json", "--text", secret)), &report))
			if report.Searched == 0 {
				t.Error("the audit had no entry to search")
			}
		})
	}
}

// This shows that the test above can fail, and that shareFrom is what keeps it from failing.
func TestSharingFromAnyoneGivesVisitorsEachOthersText(t *testing.T) {
	r := start(t, harness.Config{"preset": "wordpress", "shareFrom": "anyone"}, 0)
	r.explore()
	// All that /unshared shares is its fragments.
	for _, page := range []string{"/litespeed", "/unshared"} {
		if !strings.Contains(strings.Join(r.leaks, "\n"), " "+page) {
			t.Errorf("nobody got another's text at %s", page)
		}
	}
}

// run is one cache with its visitors, and what they have seen.
type run struct {
	*harness.Scenario

	t        *testing.T
	random   *rand.Rand
	visitors []*visitor

	leaks                     []string
	hits, staleHits, ownTexts int
}

func start(t *testing.T, config harness.Config, stream uint64) *run {
	seed, err := strconv.ParseUint(cmp.Or(os.Getenv("LSCACHE_SEED"), "1"), 10, 64)
	harness.Must(t, err)
	r := &run{t: t, random: rand.New(rand.NewPCG(seed, stream))}
	for number := range visitors {
		r.visitors = append(r.visitors, newVisitor(r.random, number))
	}
	header := pick(r.random, []string{"X-Forwarded-User", "Remote-User", fmt.Sprint("X-Member-", r.random.Uint32()), "X-Auth-Request-Email"})
	auth := harness.NewBackend(t)
	auth.Handle("*", gate(header, []string{"", "anonymous"}[(seed+stream)%2]))

	config["keepWarm"], config["staleWhileRevalidate"] = true, "1h"
	r.Scenario = harness.Start(t, config, harness.LongLease(), harness.Chain("gate", "cache"),
		harness.Neighbour("gate", harness.Config{"forwardAuth": harness.Config{"address": auth.URL, "authResponseHeaders": []string{header}}}))
	r.Backend.Handle("*", echo)
	return r
}

// explore lets something happen to the cache before each round, so that any visitor may be the first to come
// to a page that is unknown, purged, stale, or about to expire.
func (r *run) explore() {
	events := []func(){
		func() { r.Purge("*").Status(http.StatusOK) },
		func() { r.Advance(601 * time.Second) },
		func() { r.Purge("stale,*").Status(http.StatusOK) },
		func() { r.Advance(2 * time.Hour) },
	}
	for round := range rounds {
		for range viewsInARound {
			r.check(r.send(pick(r.random, r.visitors), pick(r.random, pages)))
		}
		r.crowd(pick(r.random, pages))
		r.guestsReadEverything()
		events[round%len(events)]()
	}
	r.keepWarm()
	r.guestsReadEverything()
}

// view is a request that has been sent.
type view struct {
	by      *visitor
	request string
	pending *harness.Pending
}

// send mostly sends a plain GET. The other requests are those for which the cache fills in the background.
func (r *run) send(v *visitor, page string) view {
	method, target, headers := http.MethodGet, page+v.query(r.random), v.headers()
	switch r.random.IntN(12) {
	case 0:
		method = http.MethodHead
	case 1:
		headers = append(headers, "Range: bytes=0-99999")
	case 2:
		headers = append(headers, `If-None-Match: "1"`)
	}
	return r.begin(v, method, target, headers)
}

func (r *run) begin(v *visitor, method, target string, headers []string) view {
	return view{v, fmt.Sprintf("%s %s %q", method, target, headers), r.Begin(r.Request(method, target, nil, headers...))}
}

func (r *run) check(seen view) {
	reply := seen.pending.Wait()
	if reply.Code >= http.StatusInternalServerError {
		r.t.Errorf("visitor %d got %d for %s", seen.by.number, reply.Code, seen.request)
	}
	if reply.Says("hit") {
		r.hits++
	}
	if reply.Says("detail=stale") {
		r.staleHits++
	}
	for _, mark := range marks.FindAllStringSubmatch(fmt.Sprint(reply.Header, reply.Text), -1) {
		if mark[1] == strconv.Itoa(seen.by.number) {
			r.ownTexts++
			continue
		}
		r.leaks = append(r.leaks, fmt.Sprintf("visitor %d got %s for %s (%s):\n%s",
			seen.by.number, mark[0], seen.request, reply.Header.Get("Cache-Status"), reply.Text))
		return
	}
}

// crowd lets several visitors ask for a purged page at once, so that some wait for the fetch of another.
func (r *run) crowd(page string) {
	r.Do("PURGE", page, "")
	gate := r.Backend.Hold(page)
	var views []view
	for range 5 {
		views = append(views, r.send(pick(r.random, r.visitors), page))
		views[len(views)-1].pending.Sent()
	}
	gate.Open()
	for _, seen := range views {
		r.check(seen)
	}
}

func (r *run) guestsReadEverything() {
	for _, page := range pages {
		guest := pick(r.random, r.visitors[:3])
		r.check(r.begin(guest, http.MethodGet, page, guest.headers()))
	}
}

// keepWarm makes a page popular, with a guest neither first nor last, and waits until the cache fetches it by itself.
func (r *run) keepWarm() {
	const page = "/popular"
	for _, v := range append(r.visitors[3:len(r.visitors):len(r.visitors)], r.visitors...) {
		r.check(r.begin(v, http.MethodGet, page+v.query(r.random), v.headers()))
	}
	before := r.Backend.Count(page)
	r.Purge("*")
	r.Backend.AwaitFetches(page, before+1)
	for _, v := range r.visitors {
		r.check(r.begin(v, http.MethodGet, page, v.headers()))
	}
}
