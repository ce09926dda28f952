package fetch

import (
	"fmt"
	"math/rand"
	"net/http"
	"net/http/httptest"
	"testing"
	"time"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/config"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/host"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/request"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/storage"
)

// fetches returns a function that makes fetches of one middleware, each under the lock of its path.
// When the test ends, they must have given back all that they took.
func fetches(t *testing.T, raw map[string]interface{}) func(path string) *Fetch {
	t.Helper()
	s, err := config.Resolve(raw)
	if err != nil {
		t.Fatal(err)
	}
	name := fmt.Sprint(t.Name(), rand.Int())
	c, err := storage.Open(t.Context(), name, s)
	if err != nil {
		t.Fatal(err)
	}
	b, reader := NewBackend(http.NotFoundHandler(), s, c), request.NewReader(name, "router", s)
	var made []*Fetch
	t.Cleanup(func() {
		for _, f := range made {
			Close(f)
		}
		if held := Held(b); held != 0 {
			t.Errorf("%d locks and slots are left", held)
		}
	})
	return func(path string) *Fetch {
		req := httptest.NewRequest(http.MethodGet, path, nil)
		f := New(b, request.Describe(reader, req, request.ProfileOf(reader, req), nil), host.Now())
		f.Name = path
		made = append(made, f)
		return f
	}
}

func hold(t *testing.T, f *Fetch) *Lock {
	t.Helper()
	lock, won := Acquire(f)
	if !won {
		t.Fatalf("the lock of %s is taken", f.Name)
	}
	return lock
}

func TestClosingAFetchLetsItsWaitersElectAnother(t *testing.T) {
	fetchOf := fetches(t, nil)
	holder, waiter := fetchOf("/a"), fetchOf("/a")
	lock := hold(t, holder)
	hold(t, fetchOf("/b"))
	if joined, won := Acquire(waiter); won || joined != lock {
		t.Fatal("a second request did not join the first")
	}
	Close(holder)
	if !lock.Released.Fired() || lock.Result != Abandoned {
		t.Fatalf("the waiters have learnt %d", lock.Result)
	}
	next := hold(t, waiter)
	if Close(holder); next.Released.Fired() {
		t.Error("closing a fetch twice has released its successor's lock")
	}
}

func TestExtraFetchSpeaksOnlyWithAResult(t *testing.T) {
	fetchOf := fetches(t, nil)
	holder, failing, working := fetchOf("/a"), fetchOf("/a"), fetchOf("/a")
	lock := hold(t, holder)
	if !TakeExtra(failing, lock) || TakeExtra(working, lock) {
		t.Fatal("exactly one waiter should fetch beside an overdue holder")
	}
	if Release(failing, Failed); lock.Released.Fired() {
		t.Fatal("the failure of an extra fetch has woken the holder's waiters")
	}
	lock.nextExtra = time.Time{}
	offer := new(Offer)
	if !TakeExtra(working, lock) {
		t.Fatal("no further fetch may start after the pause")
	}
	Share(working, offer)
	if Release(holder, Failed); lock.Result != Done || lock.Offer != offer {
		t.Errorf("the waiters have learnt %d, and not the first result", lock.Result)
	}
}

func TestExtraFetchesAreBoundedOverAllPages(t *testing.T) {
	fetchOf, started := fetches(t, nil), 0
	for page := 0; page < 3*maxExtras; page++ {
		path := fmt.Sprint("/", page)
		if TakeExtra(fetchOf(path), hold(t, fetchOf(path))) {
			started++
		}
	}
	if started != maxExtras {
		t.Errorf("%d extra fetches have started", started)
	}
}
