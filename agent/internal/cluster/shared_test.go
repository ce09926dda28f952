package cluster_test

import (
	"crypto/rand"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/traefik-lscache/traefik-lscache/agent/internal/agenttest"
	"github.com/traefik-lscache/traefik-lscache/internal/redistest"
	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

const (
	sharing   = "--cluster-shared-size=16m"
	sharedKey = "{lscache}:shared:entries"
)

func (m *member) awaitShared(name string) {
	m.t.Helper()
	eventually(m.t, name+" comes from the shared tier", func() bool { return m.serves(name) })
}

// share stores pages and waits until Redis has this many fields more: two for each page.
func share(m *member, redis *redistest.Server, names ...string) {
	m.t.Helper()
	want := max(redis.Do("hlen", sharedKey).(int64), 1) + 2*int64(len(names))
	m.store(names...)
	eventually(m.t, "the pages are shared", func() bool { return redis.Do("hlen", sharedKey) == want })
}

func TestNewAgentStartsWarm(t *testing.T) {
	redis := startRedis(t)
	a := join(t, redis.URL(), sharing)
	body := strings.Repeat("warm ", 100000)
	entry := page("/page")
	entry.Vary, entry.Variant, entry.Headers = "cookie", "mobile", []*pb.Header{{Name: "X-Kept", Value: []byte("yes")}}
	a.Put(t, entry, []byte(body))
	eventually(t, "the page is shared", func() bool { return redis.Do("exists", sharedKey) == int64(1) })
	a.purge("/other")
	a.stop()

	b := join(t, redis.URL(), sharing)
	eventually(t, "the agent learns the vary text", func() bool {
		return b.lookup(&pb.LookupRequest{Key: "/page", Variants: []string{""}}).GetVary() == "cookie"
	})
	got := b.lookup(&pb.LookupRequest{Key: "/page", Vary: "cookie", Variants: []string{"mobile"}}).GetEntry()
	if len(got.GetBodies()) == 0 || string(got.GetBodies()[0].GetData()) != body || got.GetFreshUntil() != entry.GetFreshUntil() ||
		string(got.GetHeaders()[0].GetValue()) != "yes" {
		t.Fatalf("got %.200v", got)
	}
	other := b.lookup(&pb.LookupRequest{Key: "/page", Vary: "cookie", Variants: []string{"desktop"}, ClaimName: "desktop"})
	if other.GetOutcome() != pb.LookupResponse_OUTCOME_CLAIMED {
		t.Fatalf("another variant: %v", other.GetOutcome())
	}
}

func TestSharedHitEndsTheClaim(t *testing.T) {
	redis := startRedis(t)
	a, b := join(t, redis.URL(), sharing), join(t, redis.URL(), sharing)
	share(a, redis, "/page")
	request := &pb.LookupRequest{Key: "/page", Variants: []string{""}, ClaimName: "page"}
	eventually(t, "the page comes from the shared tier", func() bool {
		response := b.lookup(request)
		_, _ = b.Cache.Release(t.Context(), &pb.ReleaseRequest{Claim: response.GetClaim()})
		return response.GetOutcome() == pb.LookupResponse_OUTCOME_FRESH
	})
	b.purge("/page")
	if outcome := b.lookup(request).GetOutcome(); outcome != pb.LookupResponse_OUTCOME_CLAIMED {
		t.Fatalf("after the purge: %v", outcome)
	}
}

func TestSharedTierNeverBringsBackAPurgedEntry(t *testing.T) {
	selectors := map[string]*pb.Selector{
		"/tag":   {Kind: pb.Selector_KIND_TAG, Value: "/tag"},
		"/regex": {Kind: pb.Selector_KIND_REGEX, Value: "^/reg"},
		"/stale": {Kind: pb.Selector_KIND_URL, Value: "/stale", Stale: true},
	}
	redis := startRedis(t)
	a, early := join(t, redis.URL(), sharing), join(t, redis.URL(), sharing)
	share(a, redis, "/tag", "/regex", "/stale", "/kept")
	for name, selector := range selectors {
		length := redis.Do("xlen", logKey)
		a.purgeBy(selector)
		a.expect(name, false)
		eventually(t, "the purge is published", func() bool { return redis.Do("xlen", logKey) != length })
		early.expect(name, false)
	}
	for i := range 300 {
		a.purge(fmt.Sprint("/other", i))
	}
	late := join(t, redis.URL(), sharing)
	late.awaitShared("/kept")
	for name := range selectors {
		late.expect(name, false)
	}

	// What is stored after the purge is shared again.
	a.store("/tag")
	late.awaitShared("/tag")
}

func TestSharedTierRespectsAPurgeThatIsStillInTheOutbox(t *testing.T) {
	redis := startRedis(t)
	a, b := join(t, redis.URL(), sharing), join(t, redis.URL(), sharing)
	share(a, redis, "/page", "/kept")
	redis.Do("acl", "setuser", "default", "-xadd")
	b.purge("/page")
	b.awaitShared("/kept")
	b.expect("/page", false)
	redis.Do("acl", "setuser", "default", "+xadd")
	a.awaitGone("/page")
}

func TestSharedEntryIsUselessOnceItsPurgesMayBeLost(t *testing.T) {
	for name, lose := range map[string]func(*redistest.Server){
		"older snapshot": (*redistest.Server).Restart,
		"trimmed log":    func(redis *redistest.Server) { redis.Do("xtrim", logKey, "maxlen", 1) },
		"deleted log":    func(redis *redistest.Server) { redis.Do("del", logKey) },
	} {
		t.Run(name, func(t *testing.T) {
			redis := startRedis(t)
			a := join(t, redis.URL(), sharing)
			share(a, redis, "/page")
			redis.Do("save")
			a.purge("/page")
			a.purge("/other")
			a.stop()
			lose(redis)

			b, c := join(t, redis.URL(), sharing), join(t, redis.URL(), sharing)
			c.store("/new")
			b.awaitShared("/new")
			b.expect("/page", false)
		})
	}
}

func TestWhatIsNotShared(t *testing.T) {
	redis := startRedis(t)
	a, b := join(t, redis.URL(), sharing, "--cluster-shared-object-size=1k"), join(t, redis.URL(), sharing)
	private, part, inactive := page("/private"), page("/part"), page("/inactive")
	private.Subject.Client, part.Part, inactive.InactiveMs = "someone", true, 60000
	for _, entry := range []*pb.Entry{private, part, inactive} {
		a.Put(t, entry, []byte("body"))
	}
	for name, head := range map[string]*pb.PutHead{
		"/large":  {Size: -1, Fence: a.Service.Fence()},
		"/fenced": {Size: 1025},
	} {
		head.Entry = agenttest.Complete(page(name))
		if _, err := a.TryPut(t.Context(), head, make([]byte, 1025)); err != nil {
			t.Fatal(err)
		}
	}
	// Entries are shared in order, so the count of fields shows that none of the above was.
	share(a, redis, "/superseded", "/expiring")

	if _, err := a.Cache.Drop(t.Context(), &pb.DropRequest{Key: "/superseded", Id: agenttest.NewID(), Superseded: true}); err != nil {
		t.Fatal(err)
	}
	b.expect("/superseded", false)
	later := time.Now().Add(2 * time.Hour).UnixMilli()
	if got := b.lookup(&pb.LookupRequest{Key: "/expiring", Variants: []string{""}, Now: later}); b.stats().GetEntries() != 0 {
		t.Fatalf("an expired entry was copied: %v", got)
	}
}

func TestSharedTierKeepsItsSize(t *testing.T) {
	for name, test := range map[string]struct {
		flag      string
		maxmemory string
	}{
		"its own limit":     {"--cluster-shared-size=1m", "0"},
		"Redis's maxmemory": {"--cluster-shared-size=1g", "5mb"},
	} {
		t.Run(name, func(t *testing.T) {
			redis := startRedis(t, "--maxmemory", test.maxmemory)
			a, b := join(t, redis.URL(), test.flag), join(t, redis.URL(), test.flag)
			noise := make([]byte, 50<<10)
			_, _ = rand.Read(noise)
			for i := range 150 {
				a.Put(t, page(fmt.Sprint("/", i)), noise)
			}
			b.awaitShared("/149")
			b.expect("/0", false)
			expectLinked(a, b)
		})
	}
}

func TestDamagedSharedEntryIsAMiss(t *testing.T) {
	redis := startRedis(t)
	a, b := join(t, redis.URL(), sharing), join(t, redis.URL(), sharing)
	share(a, redis, "/page")
	for field, value := range redis.Client.HGetAll(t.Context(), sharedKey).Val() {
		redis.Do("hset", sharedKey, field, strings.Replace(value, "body of", "BODY OF", 1))
	}
	eventually(t, "the damage is noticed", func() bool {
		b.expect("/page", false)
		return strings.Contains(b.log.String(), "cannot be read")
	})
}
