package restarts

import (
	"context"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
)

const (
	soakRounds = 10
	soakPages  = 40
	// A compiled Traefik restarts at once. Without this, its rounds would carry half the traffic.
	stepsPerRound = 500
	// Of the steps of a run, this many make one purge of a page, and this many one of the film.
	stepsPerEdit      = 25
	stepsPerFilmPurge = 500
)

// soak is visitors and editors behind a load balancer, which spares a Traefik that is restarting.
type soak struct {
	*harness.Scenario
	t    *testing.T
	host string // a header

	versions, purged [soakPages]atomic.Int64
	serving          [2]sync.RWMutex
	restarts         [2]atomic.Int64
	steps, downloads atomic.Int64
}

func newSoak(t *testing.T, s *harness.Scenario, host string) *soak {
	k := &soak{Scenario: s, t: t, host: "Host: " + host}
	s.Backend.Handle("/page", func(w http.ResponseWriter, r *http.Request) {
		page, _ := strconv.Atoi(r.URL.RawQuery)
		harness.Write(w, http.StatusOK, fmt.Sprint(k.versions[page].Load(), " ", strings.Repeat("text ", 2000)), hour, fmt.Sprint("X-LiteSpeed-Tag: p", page))
	})
	s.Backend.Handle("/edit", func(w http.ResponseWriter, r *http.Request) {
		harness.Write(w, http.StatusOK, "saved", "X-LiteSpeed-Purge: "+r.URL.RawQuery)
	})
	s.Backend.File("/film", film, hour, video, `ETag: "1"`, "X-LiteSpeed-Tag: film")
	return k
}

// take returns a Traefik that is up, and stays so until its lock is given back.
func (k *soak) take(n int) int {
	for n %= 2; !k.serving[n].TryRLock(); {
		n = 1 - n
	}
	return n
}

// step depends on its number alone, so that two runs of one length do the same.
func (k *soak) step(number int64) {
	random := rand.New(rand.NewPCG(1, uint64(number)))
	n, page := k.take(random.IntN(2)), random.IntN(soakPages)
	defer k.serving[n].RUnlock()
	traefik := k.Traefiks[n]
	switch {
	case number%stepsPerFilmPurge == 0:
		traefik.Post("/edit?film", "", k.host).Status(200)
	case number%stepsPerEdit == 0:
		version := k.versions[page].Add(1)
		traefik.Post(fmt.Sprint("/edit?p", page), "", k.host).Status(200)
		k.purged[page].Store(version)
	default:
		oldest, version := k.purged[page].Load(), int64(-1)
		reply := traefik.Get(fmt.Sprint("/page?", page), k.host).Status(200)
		if _, _ = fmt.Sscan(reply.Text, &version); version < oldest {
			k.t.Errorf("page %d has version %d after the purge for %d (%s)", page, version, oldest, reply.Header.Get("Cache-Status"))
		}
	}
}

// download takes about three seconds.
func (k *soak) download(via int) {
	n := k.take(via)
	restarts := k.restarts[n].Load()
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	response, err := k.Traefiks[n].RoundTrip(k.Traefiks[n].Request(http.MethodGet, "/film", nil, k.host).WithContext(ctx))
	k.serving[n].RUnlock()
	if err != nil {
		k.t.Errorf("a download did not begin: %v", err)
		return
	}
	defer response.Body.Close()
	part := make([]byte, mb)
	for at := 0; at < len(film); at += mb {
		time.Sleep(100 * time.Millisecond)
		if _, err = io.ReadFull(response.Body, part); err != nil && k.restarts[n].Load() != restarts {
			return
		}
		if err != nil || string(part) != film[at:at+mb] {
			k.t.Errorf("a download is cut or wrong at %d MiB: %v (%s)", at/mb, err, response.Header.Get("Cache-Status"))
			return
		}
	}
	k.downloads.Add(1)
}

// run returns the number of backend requests for pages and the film.
func (k *soak) run(pause time.Duration, over func() bool) int {
	fetches := func() int { return k.Backend.Count("/page") + k.Backend.Count("/film") }
	before := fetches()
	var visitors sync.WaitGroup
	for n := range 6 {
		visitors.Go(func() {
			for !over() && !k.t.Failed() {
				if n < 2 {
					k.download(n)
				} else {
					k.step(k.steps.Add(1))
					time.Sleep(pause)
				}
			}
		})
	}
	visitors.Wait()
	return fetches() - before
}

func TestRollingRestartsGoUnnoticed(t *testing.T) {
	if !harness.RealTraefik() {
		t.Skip("it takes a minute; run make e2e")
	}
	s := harness.Start(t, nil, harness.Traefiks(2), harness.Serial(), harness.Unobserved())
	rolling, fetches := newSoak(t, s, "rolling.test"), make(chan int, 1)
	var done atomic.Bool
	go func() { fetches <- rolling.run(20*time.Millisecond, done.Load) }()
	finish := sync.OnceValue(func() int {
		done.Store(true)
		return <-fetches
	})
	defer finish()
	for round := 0; round < soakRounds && !t.Failed(); round++ {
		steps := max(rolling.steps.Load()+2*stepsPerEdit, int64(round+1)*stepsPerRound)
		harness.Eventually(t, "more traffic", func() bool { return rolling.steps.Load() > steps || t.Failed() })
		s.Agent.Stop()
		s.Agent.Start()
		for n, traefik := range s.Traefiks {
			func() {
				rolling.serving[n].Lock()
				defer rolling.serving[n].Unlock()
				rolling.restarts[n].Add(1)
				traefik.Restart()
			}()
		}
	}
	withRestarts := finish()

	calm := newSoak(t, s, "calm.test")
	without := calm.run(0, func() bool { return calm.steps.Load() >= rolling.steps.Load() })
	t.Logf("%d steps and %d whole downloads: %d backend requests with restarts, %d without", rolling.steps.Load(), rolling.downloads.Load(), withRestarts, without)
	if withRestarts > 2*without || rolling.downloads.Load() == 0 {
		t.Error("the backend has noticed the restarts, or no download was whole")
	}
}
