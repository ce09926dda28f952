package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math"
	"math/rand/v2"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"time"
)

// giveUp is how long a visitor waits for a page.
const giveUp = 30 * time.Second

// scene is a crowd in front of a slow backend. Its visitors arrive on time, however long the earlier ones wait.
type scene struct {
	pages      int
	popularity *rand.Zipf // nil: the pages are visited in turn
	renderTime time.Duration
	maxAge     time.Duration
	expired    bool // the scene begins just after its pages have expired, and not just after they were stored
	rate       int  // visits a second
	postRate   int  // POSTs a second
	length     time.Duration
	events     []event
}

// event is something that happens to a contender or its backend. Visitors come only after those at time 0.
type event struct {
	at time.Duration
	do func(*stage) error
}

// stage is one contender, with a backend of its own.
type stage struct {
	*contender
	rig     *rig
	prefix  string // of the paths that lead to its backend
	backend *slowBackend
}

// wait is one visitor's. That of a visitor who got an error or gave up counts as giveUp.
type wait struct {
	seconds float64
	failed  bool
}

// outcome is what a contender made of a scene.
type outcome struct {
	fetches       float64
	visits, posts []wait
}

// play runs a scene for all contenders at once, which costs no accuracy because they mostly sleep.
func (r *rig) play(s scene, contenders ...*contender) ([]*outcome, error) {
	for i, c := range contenders {
		if c.settings != nil {
			c.settings["site"] = fmt.Sprint("site", i) // One cache's Purge All must not reach another.
		}
	}
	if err := r.start(contenders...); err != nil {
		return nil, err
	}
	trace := make([]int, s.rate*int(s.length.Seconds()))
	for i := range trace {
		if trace[i] = i % s.pages; s.popularity != nil {
			trace[i] = int(s.popularity.Uint64())
		}
	}
	closed := make(chan struct{})
	defer close(closed)
	outcomes := make([]*outcome, len(contenders))
	err := together(len(contenders), func(i int) (err error) {
		st := &stage{contenders[i], r, fmt.Sprint(slowPrefix, i, "/"), newSlowBackend(s.maxAge, closed)}
		r.origin.routes.Handle(st.prefix, st.backend)
		if err := st.prepare(s); err != nil {
			return err
		}
		outcomes[i], err = st.perform(s, trace)
		return err
	})
	if err != nil {
		return nil, err
	}
	for i, o := range outcomes {
		r.figure(contenders[i].name, []float64{o.fetches}, "fetches", o.describe())
	}
	return outcomes, r.ctx.Err()
}

func (st *stage) path(page int) string { return fmt.Sprint(st.prefix, "page/", page) }

// prepare stores every page while the backend is still quick, and proves that the contender has them.
func (st *stage) prepare(s scene) error {
	for range 2 {
		for page := range s.pages {
			if st.visit(http.MethodGet, st.path(page)).failed {
				return fmt.Errorf("%s does not serve %s", st.name, st.path(page))
			}
		}
	}
	if fetches := st.backend.fetches.Swap(0); fetches != int64(s.pages) {
		return fmt.Errorf("%s fetched %d pages %d times before the scene", st.name, s.pages, fetches)
	}
	st.backend.renderTime.Store(int64(s.renderTime))
	if s.expired {
		// nginx counts whole seconds, and keeps a page through the last one.
		time.Sleep(s.maxAge + time.Second)
	}
	return nil
}

func (st *stage) perform(s scene, trace []int) (*outcome, error) {
	later := s.events
	for ; len(later) > 0 && later[0].at == 0; later = later[1:] {
		if err := later[0].do(st); err != nil {
			return nil, err
		}
	}
	o := &outcome{visits: make([]wait, len(trace)), posts: make([]wait, s.postRate*int(s.length.Seconds()))}
	start := time.Now()
	onTime := func(count int, at func(i int) time.Duration, do func(i int) error) func() error {
		return func() error {
			return together(count, func(i int) error {
				select {
				case <-time.After(time.Until(start.Add(at(i)))):
					return do(i)
				case <-st.rig.ctx.Done():
					return nil
				}
			})
		}
	}
	evenly := func(rate int) func(int) time.Duration {
		return func(i int) time.Duration { return time.Duration(i) * time.Second / time.Duration(rate) }
	}
	jobs := []func() error{
		onTime(len(later), func(i int) time.Duration { return later[i].at }, func(i int) error { return later[i].do(st) }),
		onTime(len(o.visits), evenly(s.rate), func(i int) error {
			o.visits[i] = st.visit(http.MethodGet, st.path(trace[i]))
			return nil
		}),
		onTime(len(o.posts), evenly(s.postRate), func(i int) error {
			o.posts[i] = st.visit(http.MethodPost, st.prefix+"checkout")
			return nil
		}),
	}
	err := together(len(jobs), func(i int) error { return jobs[i]() })
	o.fetches = float64(st.backend.fetches.Load())
	return o, err
}

func (st *stage) visit(method, path string) wait {
	began := time.Now()
	if body, err := st.send(method, request{path, []string{identity}}); err != nil || !bytes.Equal(body, slowPage(path)) {
		return wait{giveUp.Seconds(), true}
	}
	return wait{seconds: time.Since(began).Seconds()}
}

func (st *stage) send(method string, q request) ([]byte, error) {
	ctx, cancel := context.WithTimeout(st.rig.ctx, giveUp)
	defer cancel()
	built, err := q.build(ctx, method, "http://"+st.address, nil)
	if err != nil {
		return nil, err
	}
	response, err := transport.RoundTrip(built)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("%s answered %s %s with %s", st.name, method, q.target, response.Status)
	}
	return io.ReadAll(response.Body)
}

func stallFor(length time.Duration) func(*stage) error {
	return func(st *stage) error {
		st.backend.stall(length)
		return nil
	}
}

func purgeFirstPage(st *stage) error { return st.purge(request{target: st.path(0)}) }

func purgeAllPages(st *stage) error {
	return st.purge(request{st.prefix, []string{"X-LiteSpeed-Purge: *"}})
}

// purge deletes all of nginx's files, which is the usual way to purge it. A scene that purges one page has no other.
func (st *stage) purge(q request) error {
	if st.name != nginxPeer().name {
		_, err := st.send(purge, q)
		return err
	}
	folder := filepath.Join(st.rig.dir, "nginx-slow")
	files, err := os.ReadDir(folder)
	for _, file := range files {
		if removeErr := os.Remove(filepath.Join(folder, file.Name())); !errors.Is(removeErr, fs.ErrNotExist) {
			err = errors.Join(err, removeErr)
		}
	}
	return err
}

func (o *outcome) describe() string {
	text := fmt.Sprintf("%d of %d visits failed; median wait %.2f s, 90th percentile %.2f s",
		failures(o.visits), len(o.visits), percentile(o.visits, 50), percentile(o.visits, 90))
	if len(o.posts) > 0 {
		text += fmt.Sprintf("; %d of %d POSTs failed, 90th percentile %.2f s", failures(o.posts), len(o.posts), percentile(o.posts, 90))
	}
	return text
}

func failures(waits []wait) int {
	return len(slices.DeleteFunc(slices.Clone(waits), func(w wait) bool { return !w.failed }))
}

// percentile returns seconds, rounded to milliseconds.
func percentile(waits []wait, percent int) float64 {
	seconds := make([]float64, len(waits))
	for i, w := range waits {
		seconds[i] = w.seconds
	}
	slices.Sort(seconds)
	return math.Round(1000*seconds[len(seconds)*percent/100]) / 1000
}
