package main

import (
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"slices"
	"strconv"
	"strings"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/stack"
)

// row is one comparison. It gets new processes, so its figures do not depend on the other rows.
type row struct {
	name, title string
	run         func(*rig) error
}

// agentRow has no Traefik, so it runs once.
const agentRow = "million"

var rows = []row{
	{"memory", "memory hit, 50 kB page", memoryHit},
	{"browser", "the same, compressed, with a browser's headers and cookies and the wordpress preset", browserHit},
	{"304", "a condition that holds", notModified},
	{"vary", "memory hit with Vary: Accept-Language", variedHit},
	{"range", "2 kB of a page in memory", rangeHit},
	{"private", "private hit against a public one", privateHit},
	{"rules", "hit under the second of two rules against one without rules", ruleHit},
	{"esi", "page with three cached fragments against a plain one", fragmentHit},
	{"disk", "disk hit, working set 20 times the memory tier", diskHit},
	{"lookup", "the same with 320 times, so that the agent is asked for the headers too", lookupHit},
	{"large", "20 MB file", largeHit},
	{"miss", "miss that is stored", storedMiss},
	{"uncacheable", "uncacheable request against Traefik with no middleware", uncacheable},
	{"unique", "the same with a new URL each time", uncacheableURLs},
	{"preset", "the same with one URL, under the wordpress preset", uncacheableWithPreset},
	{"post", "POST that invalidates nothing against Traefik with no middleware", plainPost},
	{"click", "advertisement's click with cookies against a plain hit, under the wordpress preset", advertisementClick},
	{"mixed", "a site's mixed traffic over TLS and HTTP/2", mixedTraffic},
	{"mixed-warm", "the same once every public page and file is stored", warmMixedTraffic},
	{"edit", "slow backend: a 0.8 s page, 40 visits a second, purged 18 times in a minute", bulkEdit},
	{"stall", "slow backend: a 0.4 s page with max-age=5, 40 visits a second, and one stall of 6 s", oneStall},
	{"cold", "slow backend: Purge All of 400 pages of 1 s, 100 visits a second", coldCache},
	{"hang", "slow backend: 20 pages have just expired, and the backend hangs for 15 s", hangingBackend},
	{"checkout", "slow backend: POSTs during that Purge All, with maxFetches and without", checkout},
	{"reload", "Traefik's CPU with 500 sites, for a reload and when idle", manySites},
	{"warm", "visitors who wait for the backend after a Purge All, with keepWarm and without", purgeAll},
	{"zipf", "hit ratio on a Zipf trace with a crawler's scan, against LRU", hitRatio},
	{"seek", "cold seek and twelve viewers, 10 MB at 1 MB/s a connection", slicedVideo},
	{"huge", "memory while streaming 4 GiB", hugeObject},
	{agentRow, "the agent at 1,000,000 entries against 100,000", millionEntries},
}

// groups are names that -rows takes for several rows.
var groups = map[string]string{"crowds": "edit,stall,cold,hang,checkout"}

// identity keeps Traefik from asking a peer for gzip and unpacking it at every request.
const identity = "Accept-Encoding: identity"

var browserHeaders = []string{
	"User-Agent: Mozilla/5.0 (Windows NT 10.0; Win64; x64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/131.0.0.0 Safari/537.36",
	"Accept: text/html,application/xhtml+xml,application/xml;q=0.9,image/avif,image/webp,image/apng,*/*;q=0.8,application/signed-exchange;v=b3;q=0.7",
	"Accept-Encoding: gzip, deflate, br, zstd",
	"Accept-Language: en-GB,en;q=0.9,de;q=0.8",
	"Referer: https://www.example.com/",
	`Sec-Ch-Ua: "Google Chrome";v="131", "Chromium";v="131", "Not_A Brand";v="24"`,
	"Sec-Ch-Ua-Mobile: ?0",
	`Sec-Ch-Ua-Platform: "Windows"`,
	"Sec-Fetch-Dest: document",
	"Sec-Fetch-Mode: navigate",
	"Sec-Fetch-Site: same-origin",
	"Sec-Fetch-User: ?1",
	"Upgrade-Insecure-Requests: 1",
	"Priority: u=0, i",
}

// analyticsCookies belong to one of many visitors, so that no cache gains by remembering the header.
func analyticsCookies(visitor int) string {
	return strings.ReplaceAll("Cookie: _ga=GA1.1.#.1733000000; _ga_X1Y2Z3W4V5=GS1.1.1733000000.4.1.#.0.0.0; _gid=GA1.2.#.1733000000; "+
		"_fbp=fb.1.1733000000000.#; _gcl_au=1.1.#.1733000000; _clck=#%7C2%7Cfrb%7C0%7C1796", "#", fmt.Sprint(1_000_000_000+visitor))
}

func memoryHit(r *rig) error {
	ours, lowest, nginx, varnish := cache("lscache", nil), floor(), nginxPeer(), varnishPeer()
	if err := r.race(onePage("/page", identity), ours, lowest, nginx, varnish); err != nil {
		return err
	}
	r.result("of the better peer", ours.rate()/max(nginx.rate(), varnish.rate()))
	r.result("of the floor", ours.rate()/lowest.rate())
	return nil
}

func browserHit(r *rig) error {
	work := load{connections: connections, compressed: true}
	for visitor := range 5000 {
		work.requests = append(work.requests, request{"/compressible", append([]string{analyticsCookies(visitor)}, browserHeaders...)})
	}
	return r.racePeers(work, stack.Map{"preset": "wordpress"})
}

func notModified(r *rig) error {
	return r.racePeers(onePage("/file", identity, "If-None-Match: "+fileTag), nil)
}

func variedHit(r *rig) error {
	return r.racePeers(onePage("/language", identity, "Accept-Language: en-GB,en;q=0.9"), nil)
}

func rangeHit(r *rig) error {
	work := onePage("/file", identity, "Range: bytes=100-2000")
	work.part = page[100:2001]
	return r.racePeers(work, nil)
}

func (r *rig) racePeers(work load, settings stack.Map) error {
	ours, nginx, varnish := cache("lscache", settings), nginxPeer(), varnishPeer()
	if err := r.race(work, ours, nginx, varnish); err != nil {
		return err
	}
	r.result("of the better peer", ours.rate()/max(nginx.rate(), varnish.rate()))
	return nil
}

func privateHit(r *rig) error {
	public, private := cache("public", nil), cache("private", nil)
	private.load = &load{connections: connections}
	for user := range 100 {
		cookie := fmt.Sprintf("Cookie: _lscache_vary=17a26687be03e445; wordpress_logged_in_a7e56af4260ed6d3=user%d%%7C1800000000%%7C%0100d", user, user)
		private.load.requests = append(private.load.requests, request{"/private", []string{identity, cookie}})
	}
	if err := r.race(onePage("/page", identity), public, private); err != nil {
		return err
	}
	r.result("of a public hit", private.rate()/public.rate())
	return nil
}

func ruleHit(r *rig) error {
	rules := []stack.Map{{"if": "PathPrefix(`/img/`)", "ttl": "1d"}, {"if": "PathPrefix(`/page`)", "ttl": "1d"}}
	plain, ruled := cache("no rules", nil), cache("two rules", stack.Map{"rules": rules})
	if err := r.race(onePage("/page", identity), plain, ruled); err != nil {
		return err
	}
	r.result("of a hit without rules", ruled.rate()/plain.rate())
	return nil
}

func fragmentHit(r *rig) error {
	plain, assembled, template := cache("plain", nil), cache("fragments", nil), onePage("/template", identity)
	assembled.load = &template
	if err := r.race(onePage("/page", identity), plain, assembled); err != nil {
		return err
	}
	r.result("of a plain hit", assembled.rate()/plain.rate())
	return nil
}

const workingSet = 320 << 20

func manyPages() load {
	work := load{connections: connections}
	for page := range workingSet / pageSize {
		work.requests = append(work.requests, request{fmt.Sprint("/page?", page), []string{identity}})
	}
	return work
}

func diskHit(r *rig) error {
	return r.raceFromDisk(manyPages(), stack.Map{"memory": workingSet / 20})
}

func lookupHit(r *rig) error {
	return r.raceNginx(manyPages(), cache("volume shared", stack.Map{"memory": workingSet / 320}))
}

func storedMiss(r *rig) error {
	work := onePage("/page?"+unique, identity)
	work.fetches, work.stores = true, true
	ours := cache("volume shared", nil)
	if err := r.raceNginx(work, ours); err != nil {
		return err
	}
	// A cache could be quick here by storing less under load.
	r.result("entries stored for 100 misses", 100*ours.stored/ours.fetched)
	return nil
}

func (r *rig) raceNginx(work load, ours *contender) error {
	ours.sharesStore = true
	nginx := nginxPeer()
	if err := r.race(work, ours, nginx); err != nil {
		return err
	}
	r.result("of nginx", ours.rate()/nginx.rate())
	return nil
}

func largeHit(r *rig) error {
	work := onePage("/large", identity)
	work.connections, work.inBytes = 4, true
	return r.raceFromDisk(work, nil)
}

func (r *rig) raceFromDisk(work load, settings stack.Map) error {
	shared, socket, nginx := cache("volume shared", settings), cache("socket alone", settings), nginxPeer()
	shared.sharesStore = true
	if err := r.race(work, shared, socket, nginx); err != nil {
		return err
	}
	r.result("of nginx, volume shared", shared.rate()/nginx.rate())
	r.result("of nginx, socket alone", socket.rate()/nginx.rate())
	return nil
}

func advertisementClick(r *rig) error {
	settings := stack.Map{"preset": "wordpress"}
	plain, clicked := cache("plain", settings), cache("click", settings)
	click := onePage("/page?gclid="+unique, identity, "Cookie: _ga=GA1.1.7; consent=yes")
	clicked.load = &click
	if err := r.race(onePage("/page", identity), plain, clicked); err != nil {
		return err
	}
	r.result("of a plain hit", clicked.rate()/plain.rate())
	return nil
}

func uncacheable(r *rig) error {
	return r.raceBare(onePage("/uncacheable", identity), nil, &contender{name: "empty plugin", isRelay: true})
}

func uncacheableURLs(r *rig) error { return r.raceBare(onePage("/uncacheable?"+unique, identity), nil) }

func uncacheableWithPreset(r *rig) error {
	return r.raceBare(onePage("/uncacheable", identity), stack.Map{"preset": "wordpress"})
}

func plainPost(r *rig) error {
	work := onePage("/form", identity, "Content-Length: 0")
	work.method = http.MethodPost
	return r.raceBare(work, nil)
}

func (r *rig) raceBare(work load, settings stack.Map, others ...*contender) error {
	work.fetches = true
	ours, bare := cache("lscache", settings), &contender{name: "no middleware"}
	if err := r.race(work, append([]*contender{ours, bare}, others...)...); err != nil {
		return err
	}
	r.result("of no middleware", ours.rate()/bare.rate())
	// One call for each request would make this about 1,000. What remains are the plugin's pings and reports.
	r.result("reads by the agent for 1,000 requests", 1000*ours.agentReads/ours.requests)
	return nil
}

// millionEntries runs the agent's own benchmark, which fills its stores far faster than HTTP could.
func millionEntries(r *rig) error {
	root, err := stack.Root()
	if err != nil {
		return err
	}
	test := exec.CommandContext(r.ctx, "go", "test", "-run=^$", "-bench=^BenchmarkScale$", "-benchtime=1x", "-timeout=30m", "./agent/internal/server")
	test.Dir = root
	output, err := test.CombinedOutput()
	_, _ = os.Stderr.Write(output)
	if err != nil {
		return err
	}
	words := strings.Fields(string(output))
	for _, want := range []struct {
		metric, label string
	}{
		{"lookups-ratio", "rate of lookups"},
		{"purge-everything-ratio", "time to purge everything"},
		{"start-up-ratio", "time to load the store"},
		{"first-answer-ratio", "time to the first answer"},
		{"bytes/entry", "bytes of memory for an entry"},
	} {
		i := slices.Index(words, want.metric)
		if i < 1 {
			return fmt.Errorf("the benchmark did not report %s", want.metric)
		}
		value, err := strconv.ParseFloat(words[i-1], 64)
		if err != nil {
			return err
		}
		r.result(want.label, value)
	}
	return nil
}
