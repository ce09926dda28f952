package keyvalue

import (
	"context"
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"net/http"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/anishathalye/porcupine"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
)

// call is one request. The value "" stands for none: a DELETE writes it and a 404 reads it.
type call struct{ method, key, value string }

var registers = porcupine.Model{
	Partition: func(history []porcupine.Operation) [][]porcupine.Operation {
		byKey := map[string][]porcupine.Operation{}
		for _, operation := range history {
			key := operation.Input.(call).key
			byKey[key] = append(byKey[key], operation)
		}
		return slices.Collect(maps.Values(byKey))
	},
	Init: func() any { return "" },
	Step: func(state, input, output any) (bool, any) {
		if c := input.(call); c.method != http.MethodGet {
			return true, c.value
		}
		return output == state, state
	},
}

// history records calls in the order of a logical clock.
type history struct {
	t     *testing.T
	clock atomic.Int64

	mu         sync.Mutex
	operations []porcupine.Operation
}

// do reports whether the store answered. A write that got 503 may take effect at any later time.
func (h *history) do(client *harness.Client, c call) bool {
	operation := porcupine.Operation{Input: c, Output: "", Call: h.clock.Add(1)}
	reply := client.Do(c.method, c.key, c.value)
	operation.Return = h.clock.Add(1)
	answered := reply.Code != http.StatusServiceUnavailable
	switch {
	case !answered && c.method == http.MethodGet:
		return false
	case !answered:
		operation.Return = math.MaxInt64
	case reply.Code == http.StatusOK:
		operation.Output = reply.Text
	case reply.Code != http.StatusNotFound || c.method != http.MethodGet:
		h.t.Errorf("%v: status %d, %s", c, reply.Code, reply.Text)
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	h.operations = append(h.operations, operation)
	return answered
}

func randomCall(random *rand.Rand) call {
	key := fmt.Sprint("/key", random.IntN(3))
	switch random.IntN(8) {
	case 0:
		return call{http.MethodDelete, key, ""}
	case 1, 2, 3:
		return call{http.MethodPost, key, fmt.Sprint(random.Uint64())}
	}
	return call{http.MethodGet, key, ""}
}

func TestHistoriesThroughTwoTraefiksAreLinearizable(t *testing.T) {
	const clients, callsEach = 8, 60
	s := harness.Start(t, store(), harness.Traefiks(2))
	h := &history{t: t}
	run := func(round uint64, calls int, meanwhile func()) {
		var group sync.WaitGroup
		for i := range clients {
			group.Go(func() {
				random := rand.New(rand.NewPCG(round, uint64(i)))
				for range calls {
					if !h.do(s.Traefiks[i%2].Client, randomCall(random)) {
						return
					}
				}
			})
		}
		meanwhile()
		group.Wait()
	}

	run(1, callsEach, func() {})
	run(2, math.MaxInt, func() {
		harness.Eventually(t, "the second round is under way", func() bool { return h.clock.Load() > 3*clients*callsEach })
		s.Agent.Kill()
	})
	startAgent(t, s)
	run(3, callsEach, func() {})

	if len(h.operations) < 2*clients*callsEach {
		t.Errorf("only %d calls were answered", len(h.operations))
	}
	if !porcupine.CheckOperations(registers, h.operations) {
		t.Errorf("no order of these calls explains what was read:\n%v", h.operations)
	}
	s.Backend.Fetches("*", 0)
}

func TestTheModelRejectsAStaleRead(t *testing.T) {
	stale := []porcupine.Operation{
		{Input: call{http.MethodPost, "/k", "old"}, Call: 1, Return: 2},
		{Input: call{http.MethodPost, "/k", "new"}, Call: 3, Return: 4},
		{Input: call{http.MethodGet, "/k", ""}, Output: "old", Call: 5, Return: 6},
	}
	if porcupine.CheckOperations(registers, stale) {
		t.Error("the check would pass a store that serves old values")
	}
}

func TestNoAcknowledgedWriteIsLostToKill(t *testing.T) {
	const writers, kills, writesBeforeKill = 4, 3, 40
	s := harness.Start(t, store())
	valueOf := func(key string) string { return strings.Repeat(key, 500) }
	var acknowledged sync.Map
	for round := range kills {
		var count atomic.Int64
		var group sync.WaitGroup
		t.Cleanup(group.Wait)
		ctx, stop := context.WithCancel(t.Context())
		for writer := range writers {
			group.Go(func() {
				for i := 0; ctx.Err() == nil; i++ {
					key := fmt.Sprintf("/%d/%d/%d", round, writer, i)
					if s.Post(key, valueOf(key)).Code == http.StatusOK {
						acknowledged.Store(key, nil)
						count.Add(1)
					}
				}
			})
		}
		harness.Eventually(t, "writes are acknowledged", func() bool { return count.Load() >= writesBeforeKill })
		s.Agent.Kill()
		stop()
		group.Wait()
		startAgent(t, s)
	}
	s.Traefik.Restart()
	awaitStore(t, s)
	for key := range acknowledged.Range {
		s.Get(key.(string)).Status(http.StatusOK).Body(valueOf(key.(string)))
	}
	s.Backend.Fetches("*", 0)
}
