package main

import (
	"fmt"
	"hash/crc32"
	"time"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/stack"
)

// slicedVideo rebuilds the test bed of nginx's article on byte-range caching. Each query is a cold copy of the file.
func slicedVideo(r *rig) error {
	const seekTo, viewers = 5_000_000, 12
	ours, nginx := cache("lscache", stack.Map{"sliceSize": "1m"}), nginxPeer()
	contenders := []*contender{ours, nginx}
	if err := r.start(contenders...); err != nil {
		return err
	}
	copies := 0
	coldCopy := func() string {
		r.awaitVideos()
		r.origin.videoBytes.Store(0)
		copies++
		return fmt.Sprint("/video?", copies)
	}
	watch := func(c *contender, target string, from, to int) error {
		_, err := r.expect(noise[from:to], c, request{target, []string{identity, fmt.Sprintf("Range: bytes=%d-%d", from, to-1)}})
		return err
	}

	seeks := map[*contender][]float64{}
	for range *rounds {
		for _, c := range contenders {
			target, start := coldCopy(), time.Now()
			if err := watch(c, target, seekTo, seekTo+10); err != nil {
				return err
			}
			seeks[c] = append(seeks[c], time.Since(start).Seconds()*1000)
		}
	}
	for _, c := range contenders {
		r.figure(c.name, seeks[c], "ms", "cold seek to byte 5,000,000")
	}
	r.result("of nginx's time for the cold seek", median(seeks[ours])/median(seeks[nginx]))

	for _, crowd := range []struct {
		name    string
		spacing int
	}{{"twelve viewers from the start", 0}, {"twelve viewers from twelve places", videoSize / viewers}} {
		for _, c := range contenders {
			target, start := coldCopy(), time.Now()
			if err := together(viewers, func(i int) error { return watch(c, target, i*crowd.spacing, videoSize) }); err != nil {
				return err
			}
			took := time.Since(start)
			r.awaitVideos()
			cost := float64(r.origin.videoBytes.Load()) / videoSize
			r.figure(c.name, []float64{cost}, "files fetched", fmt.Sprintf("%s, in %.1f s", crowd.name, took.Seconds()))
			if c == ours {
				r.result("files fetched for "+crowd.name, cost)
			}
		}
	}
	return nil
}

// awaitVideos waits for the fetches that go on without a client, so that they are counted.
func (r *rig) awaitVideos() {
	for quiet := 0; quiet < 10; quiet++ {
		if time.Sleep(10 * time.Millisecond); r.origin.videos.Load() > 0 {
			quiet = 0
		}
	}
}

// hugeObject watches the resident memory of both processes during a miss and a hit.
func hugeObject(r *rig) error {
	c := cache("lscache", nil)
	if err := r.start(c); err != nil {
		return err
	}
	fromStart, err := watchGrowth(r.traefik.Process)
	if err != nil {
		return err
	}
	agentGrowth, err := watchGrowth(r.agent.Process)
	if err != nil {
		return err
	}
	// Go's collector lets any traffic double the heap. Small hits show how much of the growth that is.
	small := onePage("/small", identity)
	c.load = &small
	if err := r.warm(c); err != nil {
		return err
	}
	if _, err := r.wrk(c, 5*time.Second); err != nil {
		return err
	}
	bySmallHits, fetches := fromStart(), r.origin.requests.Load()

	want := crc32.NewIEEE()
	writeHuge(want)
	for _, outcome := range []string{"miss", "hit"} {
		got, start := crc32.NewIEEE(), time.Now()
		if _, err := r.fetch(got, c, request{"/huge", []string{identity}}); err != nil {
			return err
		}
		if made := r.origin.requests.Load() - fetches; got.Sum32() != want.Sum32() || made != 1 {
			return fmt.Errorf("the %s had checksum %x for %x, after %d fetches", outcome, got.Sum32(), want.Sum32(), made)
		}
		r.figure(outcome, []float64{hugeSize / time.Since(start).Seconds() / 1e6}, "MB/s",
			fmt.Sprintf("by now Traefik has grown by %.0f MiB, %.0f of them on small hits, and the agent by %.0f", fromStart(), bySmallHits, agentGrowth()))
	}
	r.result("MiB added to a Traefik that has served nothing", fromStart())
	r.result("MiB added to one that has served small hits", fromStart()-bySmallHits)
	r.result("MiB added to the agent", agentGrowth())
	return nil
}

// watchGrowth returns a function that gives the process's peak memory above its present one, in MiB.
func watchGrowth(process *stack.Process) (func() float64, error) {
	before, err := process.Memory("VmRSS")
	if err != nil {
		return nil, err
	}
	return func() float64 {
		peak, _ := process.Memory("VmHWM")
		return float64(peak-before) / (1 << 20)
	}, process.ResetPeakMemory()
}
