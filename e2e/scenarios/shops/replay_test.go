package shops

import (
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

// TestReplay sends each recorded request again. The backend gives the answers that the application gave
// in that step, and each visitor must see the same words at no greater cost.
func TestReplay(t *testing.T) {
	t.Parallel()
	for _, app := range applications {
		t.Run(app.name, func(t *testing.T) {
			s, p := harness.Start(t, app.config(), harness.LongLease()), &player{t: t, forGuests: map[string]*call{}}
			p.cache = s
			s.Backend.Handle("*", p.answer)
			var replayed []*step
			for _, recorded := range load(t, app.name) {
				switch recorded.Request {
				case auditMark:
					audit(t, s)
				case countMark:
					checkCounts(t, app, replayed)
				case costMark:
					checkCosts(t, app, replayed)
				default:
					replayed = append(replayed, p.play(s, recorded))
				}
				if t.Failed() {
					return
				}
			}
		})
	}
}

type player struct {
	t     *testing.T
	cache *harness.Scenario

	mutex  sync.Mutex
	step   *step
	unused []*call
	used   []*call
	// forGuests has the latest answer to each GET without cookies. It stands for a guest's fetch that the cache
	// makes in another step than it did in the walk, and checkCosts counts that call like any other.
	forGuests map[string]*call
}

func (p *player) play(s *harness.Scenario, recorded *step) *step {
	p.mutex.Lock()
	p.step, p.unused, p.used = recorded, slices.Clone(recorded.Calls), nil
	for _, c := range recorded.Calls {
		if c.Cookies != nil && len(c.Cookies) == 0 && strings.HasPrefix(c.Request, "GET ") {
			p.forGuests[c.Request] = c
		}
	}
	p.mutex.Unlock()

	method, target, _ := strings.Cut(recorded.Request, " ")
	fills, before := slices.ContainsFunc(recorded.Calls, fillsForGuests), 0
	if fills {
		before = sharedCopies(p.t, s, target)
	}
	reply := s.Do(method, target, "", recorded.Headers...).Status(recorded.Status)
	harness.Eventually(p.t, target+" is fetched as a guest", func() bool {
		p.mutex.Lock()
		defer p.mutex.Unlock()
		return !slices.ContainsFunc(p.unused, func(c *call) bool { return c.AsGuest })
	})
	if fills {
		harness.Eventually(p.t, target+" is stored for guests", func() bool { return sharedCopies(p.t, s, target) > before })
	}
	seen := wordsOf(reply.Text)
	checkPrivacy(p.t, recorded, seen)
	if !slices.Equal(seen, recorded.Words) {
		p.t.Errorf("%s saw %q in %s, want %q", recorded.Who, seen, recorded.Request, recorded.Words)
	}
	p.mutex.Lock()
	defer p.mutex.Unlock()
	// A purge that is missed shows as a hit. But a recording that does not number its browsers was made
	// with no copies kept for members, so theirs may be hits.
	mayBeOwnCopy := recorded.Browser == 0 && (people[recorded.Who] != nil || recorded.Who == "shopper")
	if reply.Says("hit") && !recorded.Hit && !mayBeOwnCopy {
		p.t.Errorf("%s had a hit for %s, which was none in the walk", recorded.Who, recorded.Request)
	}
	return &step{Who: recorded.Who, Browser: recorded.Browser, Request: recorded.Request, Again: recorded.Again, Hit: reply.Says("hit"), Calls: p.used}
}

// fillsForGuests is false too for a page that moves the guest to another variant.
func fillsForGuests(c *call) bool {
	return c.AsGuest && !slices.ContainsFunc(c.Headers, func(line string) bool { return strings.HasPrefix(line, "Set-Cookie: _lscache_vary") })
}

func sharedCopies(t *testing.T, s *harness.Scenario, target string) int {
	selector := &pb.Selector{Kind: pb.Selector_KIND_URL, Value: target, Scope: pb.Selector_SCOPE_PUBLIC}
	listed, err := s.Agent.Admin.List(s.Agent.Context(), &pb.ListRequest{Selector: selector})
	harness.Must(t, err)
	return len(listed.GetEntries())
}

func (p *player) answer(w http.ResponseWriter, r *http.Request) {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	request := r.Method + " " + r.RequestURI
	cookies := cookieNames(r)
	i := slices.IndexFunc(p.unused, func(c *call) bool {
		return c.Request == request && (c.Cookies == nil || slices.Equal(c.Cookies, cookies))
	})
	if earlier := p.forGuests[request]; i < 0 && earlier != nil && len(cookies) == 0 && len(p.unused) > 0 {
		i, p.unused = len(p.unused), append(p.unused, earlier)
	}
	if i < 0 {
		p.t.Errorf("for %s's %s the backend was asked %s with the cookies %q, which the walk did not need",
			p.step.Who, p.step.Request, request, cookies)
		harness.Write(w, http.StatusNotImplemented, "")
		return
	}
	c := p.unused[i]
	if c.AsGuest && slices.Contains(p.step.Headers, "Cookie: "+r.Header.Get("Cookie")) {
		p.t.Errorf("%s went to the backend with the cookies of %s", request, p.step.Who)
	}
	for _, purge := range c.Purges {
		method, target, _ := strings.Cut(purge.Request, " ")
		p.cache.Do(method, target, "", purge.Headers...).Status(purge.Status)
	}
	p.unused, p.used = slices.Delete(p.unused, i, i+1), append(p.used, c)
	harness.Write(w, c.Status, c.Body, c.Headers...)
}
