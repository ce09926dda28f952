package cluster

import (
	"context"
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
	"github.com/traefik-lscache/traefik-lscache/internal/redistest"
)

const (
	trust = 2 * time.Second
	// bound is that of docs/reference/cluster.md: the trust and a plugin's lease.
	bound = trust + 3*time.Second
	pages = 12
)

// An edit raised a page's version, and its reply carried the purge.
type edit struct {
	pair, page, version int
	returned            time.Time
}

type visit struct {
	pair, page, version int
	began               time.Time
	hit                 bool
}

// span is the time that a pair spent away from the cluster.
type span struct{ from, until time.Time }

// traffic is the steady requests and purges, and their record.
type traffic struct {
	t        *testing.T
	pairs    []*harness.Scenario
	versions [pages]atomic.Int64

	mu     sync.Mutex
	edits  []edit
	visits []visit
}

func (tr *traffic) script(backend *harness.Backend) {
	for page := range pages {
		tag := fmt.Sprint("page", page)
		backend.Handle(fmt.Sprint("/page/", page), func(w http.ResponseWriter, _ *http.Request) {
			harness.Write(w, http.StatusOK, fmt.Sprint(tr.versions[page].Load()), harness.Public, "X-LiteSpeed-Tag: "+tag)
		})
		backend.Handle(fmt.Sprint("/edit/", page), func(w http.ResponseWriter, _ *http.Request) {
			harness.Write(w, http.StatusOK, fmt.Sprint(tr.versions[page].Add(1)), harness.NoCache, "X-LiteSpeed-Purge: tag="+tag)
		})
	}
}

// version fails the test for any reply that is not a whole page.
func (tr *traffic) version(pair int, reply *harness.Reply) (int, bool) {
	version, err := strconv.Atoi(reply.Text)
	if reply.Err != nil || reply.Code != http.StatusOK || err != nil {
		tr.t.Errorf("a request to pair %d failed: status %d, body %q, error %v", pair, reply.Code, reply.Text, reply.Err)
		return 0, false
	}
	return version, true
}

func (tr *traffic) visit(ctx context.Context, pair int) {
	for page := 0; ctx.Err() == nil; page = (page + 1) % pages {
		began := time.Now()
		reply := tr.pairs[pair].Go(fmt.Sprint("/page/", page)).Result()
		version, ok := tr.version(pair, reply)
		if !ok {
			return
		}
		tr.mu.Lock()
		tr.visits = append(tr.visits, visit{pair, page, version, began, reply.Says("hit")})
		tr.mu.Unlock()
		time.Sleep(10 * time.Millisecond)
	}
}

// edit gives each page to one pair, so that the others depend on the cluster for its purges.
func (tr *traffic) edit(ctx context.Context, pair int) {
	s := tr.pairs[pair]
	for page := pair; ctx.Err() == nil; page = (page + len(tr.pairs)) % pages {
		version, ok := tr.version(pair, s.Begin(s.Request(http.MethodPost, fmt.Sprint("/edit/", page), nil)).Result())
		if !ok {
			return
		}
		tr.mu.Lock()
		tr.edits = append(tr.edits, edit{pair, page, version, time.Now()})
		tr.mu.Unlock()
		time.Sleep(250 * time.Millisecond)
	}
}

// check compares each visit with each edit that it did not see.
func (tr *traffic) check(away map[int]span) {
	oldest, late := make([]time.Duration, len(tr.pairs)), 0
	for _, v := range tr.visits {
		for _, e := range tr.edits {
			if e.page != v.page || e.version <= v.version {
				continue
			}
			since, allowed := e.returned, bound
			if gone := away[e.pair]; e.pair == v.pair {
				allowed = 0
			} else if e.returned.After(gone.from) && e.returned.Before(gone.until) {
				// A purge cannot leave a pair that is away.
				since = gone.until
			}
			age := v.began.Sub(since)
			oldest[v.pair] = max(oldest[v.pair], age)
			if age > allowed {
				if late++; late <= 5 {
					tr.t.Errorf("pair %d served version %d of page %d, %v after pair %d purged it", v.pair, v.version, v.page, age, e.pair)
				}
			}
		}
	}
	tr.t.Logf("%d requests and %d purges; the longest that each pair served a purged page: %v", len(tr.visits), len(tr.edits), oldest)
}

func (tr *traffic) hits(pair int, from, until time.Time) (hits int) {
	for _, v := range tr.visits {
		if v.pair == pair && v.hit && v.began.After(from) && v.began.Before(until) {
			hits++
		}
	}
	return hits
}

// The faults last longer than the bound, so this test has to let real time pass.
func TestThreePairsThroughAPartitionAKillAndARedisRestart(t *testing.T) {
	t.Parallel()
	const healthy, partitioned, killed = 0, 1, 2
	redis := redistest.Start(t)
	network := redis.Proxy(t, 0)
	flags := []string{"--cluster-trust", trust.String(), "--cluster-shared-size", "16m"}
	first := startPair(t, nil, joining(redis.URL(), flags...))
	tr := &traffic{t: t, pairs: []*harness.Scenario{
		healthy:     first,
		partitioned: addPair(t, first, nil, joining(network.URL(), flags...)),
		killed:      addPair(t, first, nil, joining(redis.URL(), flags...)),
	}}
	tr.script(first.Backend)

	var running sync.WaitGroup
	defer running.Wait()
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	for pair := range tr.pairs {
		running.Go(func() { tr.visit(ctx, pair) })
		running.Go(func() { tr.edit(ctx, pair) })
	}

	time.Sleep(time.Second)
	redis.Do("save")
	time.Sleep(time.Second)
	began := time.Now()
	network.Partition()
	tr.pairs[killed].Agent.Kill()
	time.Sleep(time.Second)
	// It comes back with the snapshot, and so without two seconds of purges.
	redis.Restart()
	time.Sleep(bound + 2*time.Second)

	joins := func() int { return strings.Count(tr.pairs[partitioned].Agent.Log(), "connected to the cluster") }
	healed, joined := time.Now(), joins()
	network.Heal()
	harness.Eventually(t, "the partitioned agent is back", func() bool { return joins() > joined })
	// A purge from just before a fault may not have left its pair either.
	away := map[int]span{partitioned: {began.Add(-time.Second), time.Now()}}
	tr.pairs[killed].Agent.Start()
	away[killed] = span{began.Add(-time.Second), time.Now()}
	for _, s := range tr.pairs {
		awaitState(t, s.Agent, "connected")
	}
	time.Sleep(max(time.Until(away[killed].until.Add(bound)), 0) + 2*time.Second)
	stop()
	running.Wait()

	tr.check(away)
	// A cache that stopped caching would keep the bound too.
	for pair := range tr.pairs {
		during, after := tr.hits(pair, began.Add(trust), healed), tr.hits(pair, healed, time.Now())
		if during == 0 || after == 0 {
			t.Errorf("pair %d had %d hits during the faults and %d after them", pair, during, after)
		}
	}
	if fetches := first.Backend.Count("*") - len(tr.edits); fetches >= len(tr.visits) {
		t.Errorf("the backend was asked for %d pages of %d", fetches, len(tr.visits))
	}
}
