package main

import (
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"strings"
	"sync/atomic"
	"time"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/stack"
)

// The visitors of a small site come at their own pace, since keepWarm works while they read.
const (
	warmPages    = 500
	warmRate     = 20 // requests a second
	warmRequests = 600
)

// purgeAll counts the visitors who wait for the backend in the half minute after a purge of everything.
func purgeAll(r *rig) error {
	cold, warm := cache("without keepWarm", stack.Map{"site": "cold"}), cache("keepWarm", stack.Map{"site": "warm", "keepWarm": true})
	contenders := []*contender{cold, warm}
	if err := r.start(contenders...); err != nil {
		return err
	}
	pages := rand.NewZipf(rand.New(rand.NewPCG(5, 6)), 1.1, 2, warmPages-1)
	var waits [2]atomic.Int64
	visit := func(counted bool) error {
		q := request{fmt.Sprint("/page?", pages.Uint64()), []string{identity}}
		return together(len(contenders), func(i int) error {
			header, err := r.fetch(io.Discard, contenders[i], q)
			if counted && !strings.Contains(header.Get("Cache-Status"), "; hit") {
				waits[i].Add(1)
			}
			return err
		})
	}
	for range 5 * warmRequests {
		if err := visit(false); err != nil {
			return err
		}
	}
	r.awaitQuiet()

	fetches := r.origin.requests.Load()
	for _, c := range contenders {
		if err := r.purgeSite(c); err != nil {
			return err
		}
	}
	start := time.Now()
	for i := range warmRequests {
		time.Sleep(time.Until(start.Add(time.Duration(i) * time.Second / warmRate)))
		if err := visit(true); err != nil {
			return err
		}
	}
	fetches = r.origin.requests.Load() - fetches
	for i, made := range []int64{waits[0].Load(), fetches - waits[0].Load()} {
		r.figure(contenders[i].name, []float64{float64(waits[i].Load())}, "waits", fmt.Sprintf("in %d visits; %d backend requests", warmRequests, made))
	}
	r.result("of the waits without keepWarm", float64(waits[1].Load())/float64(waits[0].Load()))
	return nil
}

func (r *rig) purgeSite(c *contender) error {
	built, err := request{"/", []string{"X-LiteSpeed-Purge: *"}}.build(r.ctx, purge, "http://"+c.address, nil)
	if err != nil {
		return err
	}
	response, err := transport.RoundTrip(built)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return fmt.Errorf("%s answered a purge with %s", c.name, response.Status)
	}
	return nil
}
