package purges

import (
	"cmp"
	"math/rand/v2"
	"net/http"
	"os"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
)

// way is one manner of purging. Its request is "METHOD target", or "lscache" and that command's
// arguments, then headers, all parted by " ; ". See expand for the words in capitals.
type way struct {
	request string
	// exact says that the purge must spare the page next to it.
	exact bool
	// oneHost says that the purge need not reach another host's page: it names its host, or its middleware
	// cannot know that the two share.
	oneHost bool
}

var byURL = []way{
	{request: "PURGE URI", exact: true},
	{request: "PURGE URI ; X-Purge-Method: default", exact: true},
	{request: "PURGE / ; X-LiteSpeed-Purge: url=URI", exact: true},
	{request: "GET /purgeURI", exact: true},
	{request: "GET /save ; X-Reply: X-LiteSpeed-Purge: URI", exact: true},
	{request: "GET /save ; X-Reply: X-LiteSpeed-Purge: url=http://HOSTURI", exact: true},
	{request: "POST /save ; X-Reply: Content-Location: URI", exact: true},
	{request: "DELETE URI", exact: true},
	{request: "MOVE /old ; Destination: http://HOSTURI", exact: true},
	{request: "PUT PATH?QUERY", exact: true, oneHost: true},
	{request: "DELETE /_cache ; path: PATH", exact: true},
	{request: "DELETE /_cache ; regex: ^PATTERN$", exact: true},
	{request: "BAN / ; X-Url: ^PATTERN", exact: true},
	{request: "BAN / ; X-Url: http://HOSTPATTERN", exact: true},
	{request: "BAN URI"},
	{request: "BAN FOLDER"},
	{request: "PURGE FOLDER*"},
	{request: "PURGE FOLDER.*"},
	{request: "PURGE FOLDER.+ ; X-Purge-Method: regex"},
	{request: "PURGE FOLDER.* ; X-VC-Purge-Method: regex"},
	{request: "PURGE / ; X-LiteSpeed-Purge: FOLDER*"},
	{request: "GET /purgeFOLDER*"},
	{request: "lscache http://HOSTURI", exact: true},
	{request: "lscache --site HOST URI", exact: true},
	{request: "lscache --prefix http://HOSTPATH", exact: true},
	{request: "lscache http://HOSTFOLDER*"},
}

var byTag = []way{
	{request: "PURGE / ; xkey: other /authors/1/books", exact: true},
	{request: "PURGE / ; Surrogate-Key: /other, /authors/1/books", exact: true},
	{request: "PURGE / ; X-LiteSpeed-Tag: node:1", exact: true},
	{request: "PURGE / ; X-LiteSpeed-Purge: tag=node:*"},
	{request: "PURGE / ; X-Cache-Tags: node:9|node:1", exact: true},
	{request: "PURGE / ; X-Magento-Tags-Pattern: ((^|,)node:1(,|$))", exact: true},
	{request: "PURGE / ; xkey: node:*"},
	{request: "PURGEKEYS / ; xkey-purge: node:1", exact: true},
	{request: "PURGETAGS / ; X-Cache-Tags: node:1,node:2", exact: true},
	{request: `BAN / ; ApiPlatform-Ban-Regex: (/books|/other)($|\,)`, exact: true},
	{request: "BAN / ; Purge-Cache-Tags: node:1", exact: true},
	{request: "BAN / ; X-Cache-Tags: (^|,)(node:1)(,|$) ; X-Host: .* ; X-Url: .* ; X-Content-Type: .*", exact: true},
	{request: `POST /save ; X-Reply: Cache-Group-Invalidation: "node:1"`, exact: true},
	{request: "GET /save ; X-Reply: X-LiteSpeed-Purge: node:1", exact: true},
	{request: "lscache --site HOST --tag node:1", exact: true},
	{request: "PURGE / ; Clear-Cache: true"},
	{request: "BAN /"},
	{request: "PURGE /*"},
	{request: "PURGE /souin-api/souin/flush"},
	{request: "DELETE /_cache", oneHost: true},
}

// The cache knows none of these, and has to say so.
var unknownWays = []way{
	{request: "PURGE / ; X-Purge-Url: URI"},
	{request: "PURGE / ; X-Shop-Tags: node:1"},
	{request: "BAN / ; X-Ban-Url: FOLDER"},
	{request: "PURGE FOLDER ; X-Purge-Method: prefix"},
	{request: "PURGE /souin-api/souin/.+"},
	{request: "PURGEKEYS URI"},
}

func expand(text string, n name) string {
	var keyed []string
	for parameter := range strings.SplitSeq(strings.TrimPrefix(n.query, "?"), "&") {
		if !strings.HasPrefix(parameter, "utm") {
			keyed = append(keyed, parameter)
		}
	}
	return strings.NewReplacer(
		"URI", n.uri(), "HOST", n.host, "PATH", n.path, "FOLDER", n.folder(), "QUERY", strings.Join(keyed, "&"),
		"PATTERN", strings.ReplaceAll(regexp.QuoteMeta(n.plainPath), " ", "%20"),
	).Replace(text)
}

// A page is stored through a random chain of middlewares. It is then purged by each of its names, in
// each dialect. It must be gone, or the purge must have been refused with its cause.
//
// LSCACHE_SEED chooses other chains, pages and spellings.
func TestAPurgeRemovesThePageOrIsRefused(t *testing.T) {
	seed, err := strconv.ParseUint(cmp.Or(os.Getenv("LSCACHE_SEED"), "1"), 10, 64)
	harness.Must(t, err)
	for tier, options := range map[string][]harness.Option{"agent": nil, "memory": {harness.MemoryOnly()}} {
		t.Run(tier, func(t *testing.T) {
			r := rand.New(rand.NewPCG(seed, uint64(len(tier))))
			for name, config := range rewrites {
				options = append(options, harness.Neighbour(name, config))
			}
			var sites []*site
			for number := range 4 {
				sites = append(sites, randomSite(r, number))
				options = append(options, sites[number].options()...)
			}
			s := harness.Start(t, nil, append(options, harness.Cache("writes", nil))...)
			s.Backend.Handle("*", answer)
			for _, site := range sites {
				purgeInEachWay(t, s, site, r)
			}
		})
	}
}

// answer sends the header that a request asks for in X-Reply, or else a page.
func answer(w http.ResponseWriter, req *http.Request) {
	switch {
	case req.Header.Get("X-Reply") != "":
		harness.Write(w, http.StatusOK, "saved", req.Header.Get("X-Reply"))
	case strings.HasSuffix(req.URL.Path, "/neighbour"):
		harness.Write(w, http.StatusOK, "neighbour", fresh, "Cache-Tags: node:10,/books/7")
	default:
		harness.Write(w, http.StatusOK, "page", fresh, "Cache-Tags: node:1,/authors/1/books")
	}
}

// trial is one site's page while it is being purged.
type trial struct {
	*harness.Scenario
	t    *testing.T
	site *site
	page name
}

const neighbour = "/shop/tea/neighbour"

func purgeInEachWay(t *testing.T, s *harness.Scenario, site *site, r *rand.Rand) {
	try := &trial{s, t, site, site.spell(r, site.host, site.path, false)}
	if try.served(try.page.uri()) || !try.served(try.page.uri()) {
		t.Fatalf("%s: %s is not stored by its first visit", site, try.page.uri())
	}
	paths := []string{site.path}
	if asked := s.Backend.Last("*").Path; asked != site.path {
		paths = append(paths, asked)
	}
	try.served(neighbour)
	randomName := func(w way, path string) name {
		host := site.host
		if site.hostsShare && !w.oneHost && r.IntN(2) == 0 {
			host = site.otherHost
		}
		return site.spell(r, host, path, r.IntN(2) == 0)
	}
	// The command learns from the entries which hosts a site has.
	s.Get(neighbour, "Host: "+site.otherHost)

	for _, w := range byURL {
		for _, path := range paths {
			try.expectGone(w, randomName(w, path))
		}
	}
	for _, w := range byTag {
		try.expectGone(w, randomName(w, site.path))
	}
	for _, w := range unknownWays {
		if reply := try.send(w, randomName(w, site.path)); reply.Code != http.StatusBadRequest || len(reply.Text) < 20 {
			t.Errorf("%s: %s got %d %q, want a refusal with its cause", site, w.request, reply.Code, reply.Text)
		}
	}
}

// served reports whether the cache answers without the backend. If not, it has stored the page anew.
func (try *trial) served(target string) bool {
	before := try.Backend.Count("*")
	hit := try.Get(target, "Host: "+try.site.host).Status(http.StatusOK).Says("hit")
	if hit != (try.Backend.Count("*") == before) {
		try.t.Errorf("%s: the Cache-Status of %s is not true", try.site, target)
	}
	return hit
}

func (try *trial) expectGone(w way, n name) {
	if try.Agent == nil && strings.HasPrefix(w.request, "lscache") {
		return
	}
	if !try.served(try.page.uri()) {
		try.t.Errorf("%s: %s is not stored before %s", try.site, try.page.uri(), w.request)
	}
	if reply := try.send(w, n); reply != nil && reply.Code != http.StatusOK {
		try.t.Errorf("%s: %s got %d %s", try.site, expand(w.request, n), reply.Code, reply.Text)
	}
	if try.served(try.page.uri()) {
		try.t.Fatalf("%s: %s on %s left %s", try.site, expand(w.request, n), n.host, try.page.uri())
	}
	if !try.served(neighbour) && w.exact {
		try.t.Errorf("%s: %s removed another page", try.site, expand(w.request, n))
	}
}

// send returns nil for a command, which ends the test if it fails.
func (try *trial) send(w way, n name) *harness.Reply {
	lines := strings.Split(expand(w.request, n), " ; ")
	words := strings.Fields(lines[0])
	if words[0] == "lscache" {
		try.Agent.CLI(append([]string{"purge"}, words[1:]...)...)
		return nil
	}
	return try.Do(words[0], words[1], "", append(lines[1:], "Host: "+n.host)...)
}
