package main

import (
	"cmp"
	_ "embed"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"time"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/stack"
)

const (
	connections = 32
	unique      = "UNIQUE" // in a target, wrk.lua puts a new text here for each request
)

//go:embed wrk.lua
var wrkScript []byte

// load is what wrk sends.
type load struct {
	requests    []request
	method      string // of wrk's requests, if it is not GET
	connections int
	compressed  bool   // every reply must be
	fetches     bool   // every request must reach the origin; otherwise none may
	stores      bool   // each leaves work for the background
	part        []byte // the body of a reply that is no 200
	inBytes     bool   // the rate is in MB, not requests
}

func onePage(target string, headers ...string) load {
	return load{requests: []request{{target, headers}}, connections: connections}
}

// tally is what a contender did in its turns.
type tally struct {
	rates                []float64
	requests, agentReads float64
	fetched, stored      float64
	traefikTime          time.Duration
}

func (t *tally) rate() float64 { return median(t.rates) }

// race starts the rig and lets the contenders take turns under load.
func (r *rig) race(work load, contenders ...*contender) error {
	if err := r.start(contenders...); err != nil {
		return err
	}
	for _, c := range contenders {
		c.load = cmp.Or(c.load, &work)
		if err := r.warm(c); err != nil {
			return err
		}
	}
	r.awaitQuiet()
	for _, c := range contenders {
		if _, err := r.wrk(c, time.Second); err != nil {
			return err
		}
		r.awaitStores(c)
	}

	// Each round starts with another contender, so that none always follows the same one.
	for round := range *rounds {
		for i := range contenders {
			if err := r.turn(contenders[(round+i)%len(contenders)]); err != nil {
				return err
			}
		}
	}

	unit := "requests/s"
	if work.inBytes {
		unit = "MB/s"
	}
	for _, c := range contenders {
		note, err := r.inspect(c)
		if err != nil {
			return err
		}
		r.figure(c.name, c.rates, unit, fmt.Sprintf("%s µs of Traefik's CPU a request%s", number(float64(c.traefikTime.Microseconds())/c.requests), note))
	}
	for _, c := range contenders {
		err := r.profile(c, func() error {
			_, err := r.wrk(c, profileLength)
			return err
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// warm fills the contender's cache, and writes the files that wrk reads.
func (r *rig) warm(c *contender) error {
	var text strings.Builder
	for _, q := range c.load.requests {
		fmt.Fprintf(&text, "%s %s HTTP/1.1\r\nHost: %s\r\n%s\r\n\r\n",
			cmp.Or(c.load.method, http.MethodGet), q.target, siteHost, strings.Join(q.headers, "\r\n"))
	}
	err := cmp.Or(stack.WriteFile(filepath.Join(r.dir, c.name), []byte(text.String())), stack.WriteFile(filepath.Join(r.dir, "wrk.lua"), wrkScript))
	if err != nil || c.isFloor {
		return err
	}
	const fillers = 4
	return together(fillers, func(filler int) error {
		for i := filler; i < len(c.load.requests); i += fillers {
			if _, err := r.fetch(io.Discard, c, c.load.requests[i].whole()); err != nil {
				return err
			}
		}
		return nil
	})
}

// inspect checks a sample of the replies, and says where the cache's came from.
func (r *rig) inspect(c *contender) (string, error) {
	if c.isFloor {
		_, err := r.expect(make([]byte, pageSize), c, c.load.requests[0])
		return "", err
	}
	var encoding string
	sampled, fromDisk := 0, 0
	for i := 0; i < len(c.load.requests); i += 1 + len(c.load.requests)/200 {
		q := c.load.requests[i]
		want := bodyOf(q.target)
		if q.status() != http.StatusOK {
			want = c.load.part
		}
		header, err := r.expect(want, c, q)
		if err != nil {
			return "", err
		}
		if encoding = header.Get("Content-Encoding"); (encoding != "") != c.load.compressed {
			return "", fmt.Errorf("%s answered with Content-Encoding %q", c.name, encoding)
		}
		if sampled++; strings.Contains(header.Get("Cache-Status"), "detail=disk") {
			fromDisk++
		}
	}
	var note string
	if encoding != "" {
		note += "; " + encoding
	}
	if fromDisk > 0 {
		note += fmt.Sprintf("; %d%% from disk", 100*fromDisk/sampled)
	}
	return note, nil
}

// turn measures once, and proves by the origin's count that the contender was hitting.
func (r *rig) turn(c *contender) error {
	fetchesBefore, cpu := r.origin.requests.Load(), r.traefik.CPUTime()
	before, err := r.agent.Stats()
	if err != nil {
		return err
	}
	readsBefore, err := r.agent.Reads()
	if err != nil {
		return err
	}
	result, err := r.wrk(c, *duration)
	if err != nil {
		return err
	}
	fetches := r.origin.requests.Load() - fetchesBefore
	if c.load.fetches && float64(fetches) < result.requests || !c.load.fetches && fetches > 0 {
		return fmt.Errorf("%s sent %d of %.0f requests to the origin", c.name, fetches, result.requests)
	}
	rate := result.requests / result.microseconds * 1e6
	if c.load.inBytes {
		rate = result.bytes / result.microseconds
	}
	c.rates = append(c.rates, rate)
	c.requests += result.requests
	c.traefikTime += r.traefik.CPUTime() - cpu
	reads, err := r.agent.Reads()
	if err != nil {
		return err
	}
	c.agentReads += float64(reads - readsBefore)
	r.awaitStores(c)
	after, err := r.agent.Stats()
	c.fetched += float64(r.origin.requests.Load() - fetchesBefore)
	c.stored += float64(after.GetEntriesStored() - before.GetEntriesStored())
	return err
}

func (r *rig) awaitStores(c *contender) {
	if c.load.stores {
		r.awaitQuiet()
	}
}

type wrkResult struct {
	requests, bytes, microseconds, failures float64
}

func (r *rig) wrk(c *contender, length time.Duration) (wrkResult, error) {
	r.loads++
	command := exec.CommandContext(r.ctx, "wrk", "-t1", fmt.Sprint("-c", c.load.connections), fmt.Sprint("-d", length.Seconds()),
		"--timeout=10", "-s", "wrk.lua", "http://"+c.address, "--", c.name, fmt.Sprint(len(c.rates)), fmt.Sprint(r.loads))
	command.Dir = r.dir
	output, err := command.CombinedOutput()
	var result wrkResult
	if err == nil {
		_, line, _ := strings.Cut(string(output), "\nresult ")
		_, err = fmt.Sscan(line, &result.requests, &result.bytes, &result.microseconds, &result.failures)
	}
	if err == nil && (result.failures > 0 || result.requests == 0) {
		err = fmt.Errorf("%.0f of %.0f requests failed", result.failures, result.requests)
	}
	if err != nil {
		return result, fmt.Errorf("wrk on %s: %w\n%s", c.name, err, output)
	}
	return result, nil
}

const profileLength = 8 * time.Second

// profile gives a cache one more turn, under Traefik's CPU profiler.
func (r *rig) profile(c *contender, turn func() error) error {
	if *profiles == "" || c.settings == nil {
		return nil
	}
	file := filepath.Join(*profiles, strings.ReplaceAll(r.row+" "+r.build.name+" "+c.name+".prof", " ", "-"))
	absolute, _ := filepath.Abs(file)
	fmt.Fprintln(os.Stderr, "  go tool pprof -top", absolute)
	return together(2, func(job int) error {
		if job == 0 {
			return turn()
		}
		data, err := r.traefik.Ask(fmt.Sprint("/debug/pprof/profile?seconds=", profileLength.Seconds()))
		return cmp.Or(err, stack.WriteFile(file, data))
	})
}
