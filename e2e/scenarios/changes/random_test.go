package changes

import (
	"fmt"
	"maps"
	"math/rand"
	"net/http"
	"os"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

// The oracle is the cache itself, on a host that it has not seen and so is cold for. Each body says what
// the backend was asked. To replay that and then a visitor's request shows what a cold cache could give.

// visit is a request. cookie may be empty.
type visit struct{ uri, cookie string }

var (
	pages = map[string][]string{
		"/long":      {anHour},
		"/short":     {"Cache-Control: max-age=200"},
		"/litespeed": {harness.Public},
		"/cookie":    {anHour, "Set-Cookie: seen=1"},
		"/token":     {anHour, "X-Token: 1"},
		"/admin":     {anHour},
		"/silent":    nil,
		"/img/a":     nil,
		"/api/a":     {"Cache-Control: private"},
	}
	visits = []visit{
		{"/long", ""}, {"/long", "user=ann"}, {"/long?b=1&a=2", ""}, {"/long?utm=1", ""}, {"/short", "user=ann"}, {"/short", ""}, {"/litespeed", ""},
		{"/cookie", ""}, {"/token", "_ga=1"}, {"/admin", ""}, {"/silent", ""}, {"/img/a", "user=ann"}, {"/img/a", ""}, {"/api/a", ""},
	}

	images  = harness.Config{"if": "PathPrefix(`/img/`)", "ttl": "10m"}
	api     = harness.Config{"name": "api", "if": "PathPrefix(`/api/`)", "ttl": "10m", "force": true}
	members = harness.Config{"if": "Cookie(`user`)", "key": "host.uri.cookie_user"}
	edited  = func(rule harness.Config, key string, value any) harness.Config {
		rule = maps.Clone(rule)
		rule[key] = value
		return rule
	}
	settings = []struct {
		name   string
		values []any // besides nil
		// mayDrop says which entries a change may cost although a replay would store them. nil: none.
		mayDrop func(stored visit) bool
	}{
		{"maxAge", []any{"2m", "15m"}, nil},
		{"minAge", []any{"5m"}, nil},
		{"defaultTtl", []any{"3m", "20m"}, nil},
		{"staleIfError", []any{"0", "24h"}, nil},
		{"trustedProxies", []any{"10.0.0.0/8"}, nil},
		{"storeWithoutCookies", []any{true}, func(stored visit) bool { return stored.uri == "/cookie" }},
		{"tokenHeaders", []any{"X-Token"}, nil},
		{"noCache", []any{"Path(`/admin`)", "Cookie(`user`)", "Query(`a`) || ResponseHeader(`X-Token`)"}, nil},
		{"bypass", []any{"Path(`/admin`)", "Cookie(`user`)"}, nil},
		{"browserNoStore", []any{"Path(`/admin`)"}, func(stored visit) bool { return stored.uri == "/admin" }},
		{"stripCookies", []any{"_ga"}, nil},
		{"dropQuery", []any{"utm"}, func(stored visit) bool { return strings.Contains(stored.uri, "utm") }},
		{"sortQuery", []any{true}, func(stored visit) bool { return strings.Contains(stored.uri, "&") }},
		{"varyCookies", []any{"user"}, func(visit) bool { return true }},
		{"shareFrom", []any{"guests"}, func(visit) bool { return true }},
		{"rules", ruleLists, nil},
		{"rules", ruleLists, nil},
		{"rules", ruleLists, nil},
	}
	ruleLists = []any{
		[]any{images}, []any{api, images}, []any{edited(api, "force", false), edited(images, "ttl", "2m")}, []any{members, images},
		[]any{edited(images, "etag", true), api}, []any{edited(images, "unless", "Cookie(`user`)")},
	}
)

func ask(s *harness.Scenario, host string, v visit) *harness.Pending {
	if v.cookie == "" {
		return s.Go(v.uri, "Host: "+host)
	}
	return s.Go(v.uri, "Host: "+host, "Cookie: "+v.cookie)
}

func storedBy(r *harness.Reply) visit {
	uri, cookie, _ := strings.Cut(r.Text, " ")
	return visit{uri, cookie}
}

func ageOf(r *harness.Reply) time.Duration {
	seconds, _ := strconv.Atoi(r.Header.Get("Age"))
	return time.Duration(seconds) * time.Second
}

// lifetimeOn returns that of the one entry of a host.
func lifetimeOn(t *testing.T, s *harness.Scenario, host string) time.Duration {
	var entries []*pb.Listing
	harness.Eventually(t, "the agent has the entry of "+host, func() bool {
		listed, err := s.Agent.Admin.List(s.Agent.Context(), &pb.ListRequest{Selector: &pb.Selector{Site: host}})
		harness.Must(t, err)
		entries = listed.Entries
		return len(entries) > 0
	})
	return time.Duration(entries[0].FreshUntil-entries[0].BornAt) * time.Millisecond
}

// ruleOf names the place of a visit in a list of rules by the rule's scope.
func ruleOf(rules any, v visit) string {
	list, _ := rules.([]any)
	for _, item := range list {
		rule := item.(harness.Config)
		path, member := strings.TrimSuffix(strings.TrimPrefix(rule["if"].(string), "PathPrefix(`"), "`)"), strings.Contains(v.cookie, "user")
		if (rule["key"] != nil && member) || (strings.HasPrefix(v.uri, path) && (rule["unless"] == nil || !member)) {
			return fmt.Sprint(rule["if"], rule["unless"], rule["force"])
		}
	}
	return ""
}

// hit is a reply from the cache, with a time by which it was not yet stored.
type hit struct {
	stored visit
	bornAt time.Time
}

// TestRandomChangesUnderTraffic takes further seeds from LSCACHE_SEED.
func TestRandomChangesUnderTraffic(t *testing.T) {
	seed, _ := strconv.ParseInt(os.Getenv("LSCACHE_SEED"), 10, 64)
	t.Parallel()
	t.Run("memory", func(t *testing.T) { changeAtRandom(t, seed, nil) })
	t.Run("agent", func(t *testing.T) { changeAtRandom(t, seed+1, 0) })
}

func changeAtRandom(t *testing.T, seed int64, memory any) {
	random, config := rand.New(rand.NewSource(seed)), harness.Config{"memory": memory, "rules": ruleLists[0]}
	s := harness.Start(t, maps.Clone(config))
	for path, headers := range pages {
		s.Backend.Handle(path, func(w http.ResponseWriter, r *http.Request) {
			harness.Write(w, http.StatusOK, r.RequestURI+" "+r.Header.Get("Cookie"), headers...)
		})
	}
	hosts, kept, dropped := 0, 0, 0
	replay := func(stored, v visit) (*harness.Reply, time.Duration) {
		hosts++
		host := fmt.Sprintf("cold%d.test", hosts)
		// A cookie that two guests get alike no longer keeps a page from being stored.
		if first := ask(s, host, stored).Wait(); first.Header["Set-Cookie"] != nil {
			ask(s, host, stored).Wait()
		}
		if reply := ask(s, host, v).Wait(); reply.Says("hit") && storedBy(reply) == stored {
			return reply, lifetimeOn(t, s, host)
		}
		return nil, 0
	}

	before := map[visit]hit{}
	for round := range 24 {
		setting, rulesBefore := settings[random.Intn(len(settings))], config["rules"]
		for old := fmt.Sprint(config[setting.name]); fmt.Sprint(config[setting.name]) == old; {
			config[setting.name] = append([]any{nil}, setting.values...)[random.Intn(len(setting.values)+1)]
		}
		about := fmt.Sprintf("seed %d, round %d, after a change of %s to %v", seed, round, setting.name, config)

		// These requests meet the old routers or the new ones.
		during := map[visit]*harness.Pending{}
		for _, v := range visits {
			if _, wasHit := before[v]; wasHit && random.Intn(3) == 0 {
				during[v] = ask(s, harness.Site, v)
			}
		}
		s.Reconfigure(maps.Clone(config))
		fetched := map[visit]bool{}
		for v, pending := range during {
			fetched[v] = !pending.Wait().Says("hit")
		}
		if round == 12 {
			s.Traefik.Restart()
		}
		s.Advance(time.Duration(random.Intn(90)) * time.Second)

		for _, v := range visits {
			reply := ask(s, harness.Site, v).Wait()
			if reply.Says("hit") {
				kept++
				cold, lifetime := replay(storedBy(reply), v)
				if cold == nil {
					t.Fatalf("%s: %v got the page of %v, which a cold cache would not give", about, v, storedBy(reply))
				}
				if ageOf(reply) > lifetime || reply.Header.Get("Cache-Control") != cold.Header.Get("Cache-Control") || len(reply.Header["Etag"]) != len(cold.Header["Etag"]) {
					t.Fatalf("%s: %v got\n%v\nand from a cold cache\n%v", about, v, reply.Header, cold.Header)
				}
			}
			old, wasHit := before[v]
			if !wasHit || (reply.Says("hit") && !fetched[v]) {
				continue
			}
			dropped++
			if (setting.mayDrop != nil && (setting.mayDrop(old.stored) || setting.mayDrop(v))) || ruleOf(rulesBefore, v) != ruleOf(config["rules"], v) {
				continue
			}
			if cold, lifetime := replay(old.stored, v); cold != nil && s.Now().Sub(old.bornAt) < lifetime {
				t.Fatalf("%s: %v cost a fetch, though the page of %v was still good: %s", about, v, old.stored, reply.Header.Get("Cache-Status"))
			}
		}

		clear(before)
		for _, v := range visits {
			if reply := ask(s, harness.Site, v).Wait(); reply.Says("hit") {
				before[v] = hit{storedBy(reply), s.Now().Add(-ageOf(reply) - 5*time.Second)}
			}
		}
	}
	if kept < 50 || dropped < 10 {
		t.Errorf("the history had only %d hits and %d losses, which shows too little", kept, dropped)
	}
}
