package purges

import (
	"fmt"
	"math/rand/v2"
	"net/url"
	"strings"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
)

func pick[T any](r *rand.Rand, choices ...T) T { return choices[r.IntN(len(choices))] }

// rewrites are the middlewares that can stand before the cache. Pages are below /shop/.
var rewrites = map[string]harness.Config{
	"add":     {"addPrefix": harness.Config{"prefix": "/v2"}},
	"strip":   {"stripPrefix": harness.Config{"prefixes": []string{"/v2/shop", "/shop"}}},
	"replace": {"replacePathRegex": harness.Config{"regex": "^(.*)/tea/(.*)", "replacement": "$1/catalog/$2"}},
}

// site is one middleware behind a random chain, on two hosts, with one page.
type site struct {
	name, host, otherHost string
	chain                 []string
	config                harness.Config
	hostsShare            bool // a purge through the other host is to reach the page

	path       string   // without escapes
	parameters []string // the same
}

func randomSite(r *rand.Rand, number int) *site {
	name := fmt.Sprint("site", number)
	s := &site{
		name: name, host: name + ".test", otherHost: "www." + name + ".test",
		config: harness.Config{
			"purgeMethods": "BAN, PURGEKEYS, PURGETAGS", "purgePath": "/purge", "manager": harness.Config{"path": "/_cache"},
			"dropQuery": "utm*", "sortQuery": r.IntN(2) == 0,
		},
		path:       "/shop/tea/" + pick(r, "green", "Earl_(Grey)", "thé vert", "a+b,c;d", "it's@5", "[1]"),
		parameters: pick(r, nil, nil, []string{"page=2"}, []string{"f[]=a b", "to=/x"}),
	}
	for _, name := range []string{"add", "replace", "strip"} {
		if r.IntN(2) == 0 {
			s.chain = append(s.chain, name)
		}
	}
	r.Shuffle(len(s.chain), func(i, j int) { s.chain[i], s.chain[j] = s.chain[j], s.chain[i] })
	switch number % 4 {
	case 1:
		s.config["site"], s.hostsShare = name, true
	case 2:
		s.config["rules"], s.hostsShare = []harness.Config{{"name": "all", "key": pick(r, "path", "uri")}}, true
	}
	return s
}

func (s *site) String() string {
	return fmt.Sprintf("%s behind %v with %v", s.name, s.chain, s.config)
}

// options gives the cache's own paths and the writes routers without the chain. The writes have their own middleware too.
func (s *site) options() []harness.Option {
	hosts := fmt.Sprintf("(Host(`%s`) || Host(`%s`))", s.host, s.otherHost)
	return []harness.Option{
		harness.Cache(s.name, s.config), harness.Route(hosts, append(s.chain[:len(s.chain):len(s.chain)], s.name)...),
		harness.Route(hosts+" && (PathPrefix(`/purge/`) || Path(`/_cache`))", s.name),
		harness.Route(hosts+" && Method(`PUT`)", "writes"),
	}
}

// name is one way to write a page's URL.
type name struct {
	host, path, query string // the query has its question mark
	plainPath         string
}

func (n name) uri() string { return n.path + n.query }

func (n name) folder() string { return n.path[:strings.LastIndex(n.path, "/")+1] }

// spell writes a path and the page's parameters with random escapes, and in a random order.
func (s *site) spell(r *rand.Rand, host, path string, tracked bool) name {
	var parameters []string
	for _, parameter := range s.parameters {
		key, value, _ := strings.Cut(parameter, "=")
		parameters = append(parameters, escape(r, key)+"="+strings.ReplaceAll(escape(r, value), "%20", pick(r, "+", "%20")))
	}
	if tracked {
		parameters = append(parameters, "utm_source=mail")
	}
	r.Shuffle(len(parameters), func(i, j int) { parameters[i], parameters[j] = parameters[j], parameters[i] })
	n := name{host: host, path: escape(r, path), plainPath: path}
	if len(parameters) > 0 {
		n.query = "?" + strings.Join(parameters, "&")
	}
	return n
}

// escape always escapes what would end an item of X-LiteSpeed-Purge, or cannot stand in a request line.
func escape(r *rand.Rand, text string) string {
	var escaped strings.Builder
	for _, b := range []byte(text) {
		ordinary := b == '/' || url.QueryEscape(string(b)) == string(b) && b != ' '
		if b > '~' || strings.ContainsRune(" ,;", rune(b)) || !ordinary && r.IntN(2) == 0 {
			fmt.Fprintf(&escaped, pick(r, "%%%02x", "%%%02X"), b)
		} else {
			escaped.WriteByte(b)
		}
	}
	return escaped.String()
}
