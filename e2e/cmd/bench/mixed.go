package main

import (
	"crypto/tls"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/stack"
)

// A turn is this many requests for each second of -duration, so that all contenders replay the same ones.
const replayRate = 4000

// replayer sends the trace to one contender. wrk speaks no HTTP/2, so this client is the benchmark's own.
type replayer struct {
	*contender
	browsers []*http.Transport // a connection each
	tags     sync.Map          // by target

	slowest, fetches []float64 // of each turn: the 99th percentile in ms, and fetches for 1,000 requests
}

func newReplayer(c *contender) *replayer {
	p := &replayer{contender: c}
	for range connections / 4 {
		browser := &http.Transport{DisableCompression: true, Protocols: new(http.Protocols)}
		browser.TLSClientConfig = &tls.Config{InsecureSkipVerify: true} // The certificate is the benchmark's own.
		browser.Protocols.SetHTTP2(true)
		p.browsers = append(p.browsers, browser)
	}
	return p
}

func mixedTraffic(r *rig) error { return r.raceMixed(nil) }

// warmMixedTraffic leaves only the misses that a warm cache has too: those of members and after purges.
// Everything is asked for twice, since a cache may keep in memory only what has had a hit.
func warmMixedTraffic(r *rig) error { return r.raceMixed(slices.Repeat(wholeSite(), 2)) }

func (r *rig) raceMixed(warmUp []action) error {
	ours, nginx, varnish := cache("lscache", stack.Map{"preset": "wordpress"}), nginxPeer(), varnishPeer()
	ours.sharesStore, r.secure = true, true
	if err := r.start(ours, nginx, varnish); err != nil {
		return err
	}
	players, trace := []*replayer{newReplayer(ours), newReplayer(nginx), newReplayer(varnish)}, newTraffic()
	for _, p := range players {
		if _, err := r.send(p, warmUp); err != nil {
			return err
		}
	}
	r.awaitQuiet()
	// The first round is not counted. Without a warm-up, it starts from empty caches.
	for round := range *rounds + 1 {
		actions := trace.next(replayRate * int(duration.Seconds()))
		for i := range players {
			if err := r.replay(players[(round+i)%len(players)], actions); err != nil {
				return err
			}
		}
	}
	for _, p := range players {
		if err := r.checkPurge(p); err != nil {
			return err
		}
		p.rates, p.slowest, p.fetches = p.rates[1:], p.slowest[1:], p.fetches[1:]
		r.figure(p.name, p.rates, "requests/s", fmt.Sprintf("99th percentile %s ms; %s backend requests for 1,000", number(median(p.slowest)), number(median(p.fetches))))
	}
	r.result("of the better peer", ours.rate()/max(nginx.rate(), varnish.rate()))
	r.result("of the better peer's 99th percentile", median(players[0].slowest)/min(median(players[1].slowest), median(players[2].slowest)))
	r.result("of the better peer's backend requests", median(players[0].fetches)/min(median(players[1].fetches), median(players[2].fetches)))
	return r.profile(ours, func() error {
		var err error
		for start := time.Now(); err == nil && time.Since(start) < profileLength; {
			_, err = r.send(players[0], trace.next(replayRate))
		}
		return err
	})
}

func (r *rig) replay(p *replayer, actions []action) error {
	fetches, start := r.origin.requests.Load(), time.Now()
	waits, err := r.send(p, actions)
	p.rates = append(p.rates, float64(len(actions))/time.Since(start).Seconds())
	r.awaitQuiet()
	slices.Sort(waits)
	p.slowest = append(p.slowest, waits[len(waits)*99/100])
	p.fetches = append(p.fetches, 1000*float64(r.origin.requests.Load()-fetches)/float64(len(actions)))
	return err
}

// send returns how many milliseconds each action took.
func (r *rig) send(p *replayer, actions []action) ([]float64, error) {
	var taken atomic.Int64
	waits := make([]float64, len(actions))
	return waits, together(connections, func(stream int) error {
		for i := int(taken.Add(1)) - 1; i < len(actions); i = int(taken.Add(1)) - 1 {
			sent := time.Now()
			if err := r.act(p, stream, actions[i]); err != nil {
				return err
			}
			waits[i] = time.Since(sent).Seconds() * 1000
		}
		return nil
	})
}

func (r *rig) act(p *replayer, stream int, a action) error {
	var body io.Reader
	if a.method == http.MethodPost {
		body = strings.NewReader("comment=Thanks")
	}
	request, err := a.build(r.ctx, a.method, "https://"+p.address, body)
	if err != nil {
		return err
	}
	if tag, known := p.tags.Load(a.target); known && a.revalidates {
		request.Header.Set("If-None-Match", tag.(string))
	}
	if a.method == purge && p.name == "nginx" {
		request.Method = http.MethodGet
		request.Header.Set("X-Refresh", "1")
	}
	response, err := p.browsers[stream%len(p.browsers)].RoundTrip(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	size, err := io.Copy(io.Discard, response.Body)
	switch header := response.Header; {
	case err != nil:
		return err
	case response.StatusCode == http.StatusNotModified && a.revalidates, response.StatusCode == http.StatusOK && a.method == purge:
	case response.StatusCode != http.StatusOK || size == 0 || header.Get("X-Path") != request.URL.Path || header.Get("X-Member") != a.member:
		return fmt.Errorf("%s answered %s %s of %q with %s, %d bytes and %v", p.name, a.method, a.target, a.member, response.Status, size, header)
	case header.Get("ETag") != "":
		p.tags.Store(a.target, header.Get("ETag"))
	}
	return nil
}

// checkPurge shows that a contender was doing the whole job: it ignores tracking parameters, and a purge costs it one fetch.
func (r *rig) checkPurge(p *replayer) error {
	visit := action{request: request{sitePrefix + "page/check", browserHeaders}, method: http.MethodGet}
	tracked, purged, fetches := visit, visit, r.origin.requests.Load()
	tracked.target, purged.method = visit.target+"?utm_source=check", purge
	for _, a := range []action{visit, tracked, purged, visit, visit} {
		if err := r.act(p, 0, a); err != nil {
			return err
		}
	}
	if fetches = r.origin.requests.Load() - fetches; fetches != 2 {
		return fmt.Errorf("%s fetched a page %d times around a purge, want 2", p.name, fetches)
	}
	return nil
}
