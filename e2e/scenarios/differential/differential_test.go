// Package differential sends random requests through real Traefik twice, with the cache and without
// it, and wants the same answers. compare_test.go lists the differences that are meant.
//
// LSCACHE_SEED picks other requests, LSCACHE_EPISODES more of them, and LSCACHE_CHAINS, a regular
// expression, leaves out the episodes of other chains.
package differential

import (
	"fmt"
	"math/rand/v2"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

const maxReports = 12

func TestCacheIsInvisible(t *testing.T) {
	harness.Needs(t)
	seed, episodes := variable(t, "LSCACHE_SEED", 1), variable(t, "LSCACHE_EPISODES", 300)
	t.Run("standard proxy", func(t *testing.T) {
		startRig(t, neighbours).explore(seed, episodes)
	})
	// Traefik has one proxy for all its routers, so this needs a process of its own.
	t.Run("fast proxy", func(t *testing.T) {
		wrappers := slices.DeleteFunc(slices.Clone(neighbours), func(n neighbour) bool { return !n.withFastProxy })
		startRig(t, wrappers, harness.FastProxy()).explore(seed+1<<32, episodes/5)
	})
}

func variable(t *testing.T, name string, fallback uint64) uint64 {
	text := os.Getenv(name)
	if text == "" {
		return fallback
	}
	number, err := strconv.ParseUint(text, 10, 32)
	if err != nil {
		t.Fatalf("%s: %q is not a whole number", name, text)
	}
	return number
}

// explore takes the chains in turn, so that a run with enough episodes leaves none out.
func (r *rig) explore(seed, episodes uint64) {
	order := rand.New(rand.NewPCG(seed, 0)).Perm(len(r.chains))
	reported, failed := map[string]bool{}, 0
	wanted, err := regexp.Compile(os.Getenv("LSCACHE_CHAINS"))
	harness.Must(r.t, err)
	for i := range episodes {
		chain := r.chains[order[i%uint64(len(order))]]
		if !wanted.MatchString(chain.name()) {
			continue
		}
		e, found := r.play(newEpisode(rand.New(rand.NewPCG(seed, i+1)), chain))
		if found == nil {
			continue
		}
		failed++
		if topic := e.resource.name + found.topic; !reported[topic] && len(reported) < maxReports {
			reported[topic] = true
			e, found = r.shrink(e, found)
			r.t.Errorf("seed %d, episode %d: %s\n%s", uint32(seed), i, e, found)
		}
	}
	r.t.Logf("%d episodes differed; %d requests; hits by protocol %v, and by settings %v", failed, r.requests, r.protocolHits, r.settingsHits)
	// A cache that stores nothing is invisible too.
	if wanted.String() == "" && episodes >= uint64(len(r.chains)) && (len(r.protocolHits) < len(protocols) || len(r.settingsHits) < len(caches)) {
		r.t.Error("some protocol, or some settings, gave no hit")
	}
}

// play stops at the first difference, and returns the episode up to there. A host name that was never
// used gives it an empty cache.
func (r *rig) play(e episode) (episode, *difference) {
	r.plays++
	host := fmt.Sprintf("%s.%06d.test", e.resource.name, r.plays)
	for i, step := range e.steps {
		if found := r.compare(e, host, step); found != nil {
			e.steps = e.steps[:i+1]
			return e, found
		}
	}
	return e, nil
}

// shrink drops each step and each header that the difference does not need.
func (r *rig) shrink(e episode, found *difference) (episode, *difference) {
	try := func(change func(steps []step) []step) {
		shorter := e
		shorter.steps = change(slices.Clone(e.steps))
		if shorter, again := r.play(shorter); again != nil && again.topic == found.topic {
			e, found = shorter, again
		}
	}
	for i := len(e.steps) - 2; i >= 0; i-- {
		if i < len(e.steps)-1 {
			try(func(steps []step) []step { return slices.Delete(steps, i, i+1) })
		}
	}
	for i := 0; i < len(e.steps); i++ {
		for _, header := range e.steps[i].headers {
			if i < len(e.steps) {
				try(func(steps []step) []step { steps[i] = steps[i].without(header); return steps })
			}
		}
	}
	return e, found
}

func (e episode) String() string {
	lines := []string{fmt.Sprintf("chain %s, resource %q", e.chain.name(), e.resource.name)}
	for _, step := range e.steps {
		lines = append(lines, "  "+step.String())
	}
	return strings.Join(lines, "\n")
}
