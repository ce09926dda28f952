package fetch

import (
	"context"
	"strings"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/host"
)

func enqueue(t *testing.T, f *Fetch, waiters int) *ticket {
	t.Helper()
	hold(t, f).waiters = waiters
	place := &ticket{limit: 1, background: f.Background, granted: host.NewEvent()}
	if _, queued := joinQueue(f.held, place); !queued {
		t.Fatalf("%s has not been queued", f.Name)
	}
	return place
}

func TestQueueServesTheMostWantedPageFirstAndBackgroundWorkLast(t *testing.T) {
	fetchOf := fetches(t, map[string]interface{}{"maxFetches": 1})
	running := fetchOf("/running")
	if hold(t, running); !awaitTurn(t.Context(), running) {
		t.Fatal("the first fetch has got no turn")
	}
	places := map[*Fetch]*ticket{}
	for _, path := range []string{"/background", "/older", "/crowded", "/newer"} {
		f := fetchOf(path)
		f.Background = path == "/background"
		places[f] = enqueue(t, f, map[string]int{"/crowded": 3}[path])
	}
	var order []string
	for turn := 0; turn < 4; turn++ {
		Close(running)
		for f, place := range places {
			if place.granted.Fired() {
				leaveQueue(f.held, place)
				delete(places, f)
				order, running = append(order, f.Name), f
			}
		}
		order = append(order, ";")
	}
	if got := strings.Join(order, ""); got != "/crowded;/older;/newer;/background;" {
		t.Errorf("the turns went to %s", got)
	}
}

func TestOnlyTheHolderOfALockQueues(t *testing.T) {
	fetchOf := fetches(t, map[string]interface{}{"maxFetches": 1})
	running, leaving := fetchOf("/running"), fetchOf("/leaving")
	hold(t, running)
	awaitTurn(t.Context(), running)
	gone, cancel := context.WithCancel(t.Context())
	cancel()
	if !awaitTurn(gone, fetchOf("/checkout")) {
		t.Error("a request without a lock has had to queue")
	}
	if hold(t, leaving); awaitTurn(gone, leaving) || len(leaving.held.shared.queue) != 0 {
		t.Error("a visitor who has left has kept a turn or a place")
	}
}
