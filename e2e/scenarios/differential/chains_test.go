package differential

import (
	"crypto/md5"  //nolint:gosec // Digest authentication is defined with it.
	"crypto/sha1" //nolint:gosec // It is the cheapest hash that basicAuth takes.
	"encoding/base64"
	"fmt"
	"maps"
	"net/http"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
	"github.com/traefik-lscache/traefik-lscache/e2e/internal/stack"
)

type config = harness.Config

// cache is one way to set the plugin up.
type cache struct {
	name     string
	settings config
}

var caches = []cache{
	{"plain", config{}},
	{"preset", config{"preset": "wordpress"}},
	{"slices", config{"sliceSize": "16k"}},
	{"rules", config{"memory": 0, "rules": []config{
		{"if": "HostRegexp(`^files\\.`) && PathPrefix(`/img/`, `/shop/img/`)", "ttl": "10m", "key": "method.scheme.host.path.param_s"},
		{"if": "HostRegexp(`^(public|language|large)\\.`)", "ttl": "10m"},
	}}},
}

var cacheBearsOn = map[string][]string{"preset": {"litespeed", "member", "cookie"}, "slices": {"large", "private"}, "rules": {"files"}}

// neighbour is one of Traefik's own middlewares. Its name is its key in Traefik's configuration.
type neighbour struct {
	name     string
	settings config // nil for those that are no middleware

	bearsOn       []string // resources
	guards        bool     // it turns the stranger away
	withFastProxy bool
}

const (
	alone  = "alone"
	twice  = "twice"  // the cache is its own neighbour
	parent = "parent" // stripPrefix, with the chain split between a parent router and its child

	password, realm = "secret", "differential"
)

var neighbours = []neighbour{
	{name: alone, withFastProxy: true},
	{name: twice},
	{name: parent, withFastProxy: true},
	{name: "addPrefix", settings: config{"prefix": "/v2"}},
	{name: "basicAuth", bearsOn: []string{"user", "member"}, guards: true, settings: config{"users": accounts(basicAccount), "headerField": "X-User", "removeHeader": true}},
	{name: "buffering", bearsOn: []string{"stream", "broken", "large"}, withFastProxy: true, settings: config{"maxRequestBodyBytes": 1 << 20}},
	{name: "chain", settings: config{"middlewares": []string{"headers", "stripPrefix"}}},
	{name: "circuitBreaker", settings: config{"expression": "NetworkErrorRatio() > 2.0"}},
	{name: "compress", bearsOn: []string{"untyped", "gzip", "stream"}, withFastProxy: true, settings: config{}},
	{name: "contentType", bearsOn: []string{"untyped"}, settings: config{}},
	{name: "digestAuth", bearsOn: []string{"user", "large"}, guards: true, settings: config{"users": accounts(digestAccount), "realm": realm, "headerField": "X-User", "removeHeader": true}},
	{name: "encodedCharacters", settings: config{"allowEncodedPercent": true}},
	{name: "errors", bearsOn: []string{"missing", "failing"}, settings: config{"status": []string{"404", "500-599"}, "service": "helper", "query": "/sorry/{status}"}},
	{name: "forwardAuth", bearsOn: []string{"user", "member"}, guards: true, settings: config{"authResponseHeaders": []string{"X-User"}, "trustForwardHeader": false}},
	{name: "grpcWeb", settings: config{"allowOrigins": []string{"*"}}},
	{name: "headers", settings: config{
		"accessControlAllowOriginList": []string{"https://a.test", "https://b.test"}, "addVaryHeader": true, "frameDeny": true, "stsSeconds": 60,
		"customRequestHeaders": config{"X-Added": "1"}, "customResponseHeaders": config{"X-Served-By": "traefik"},
	}},
	{name: "inFlightReq", settings: config{"amount": 1000}},
	{name: "ipAllowList", guards: true, settings: config{"sourceRange": []string{"127.0.0.0/29"}}},
	{name: "ipWhiteList", guards: true, settings: config{"sourceRange": []string{"127.0.0.0/29"}}},
	{name: "passTLSClientCert", settings: config{"pem": true}},
	{name: "rateLimit", settings: config{"average": 1_000_000, "burst": 1_000_000}},
	{name: "redirectRegex", settings: config{"regex": "^(.*)/blog/(.*)", "replacement": "${1}/shop/${2}"}},
	{name: "redirectScheme", settings: config{"scheme": "https"}},
	{name: "replacePath", settings: config{"path": "/img/replaced"}},
	{name: "replacePathRegex", settings: config{"regex": "^/(shop|blog)/(.*)", "replacement": "/${2}"}},
	{name: "retry", bearsOn: []string{"large"}, withFastProxy: true, settings: config{"attempts": 20, "retryNonIdempotentMethod": true}}, // before a pool with a dead server
	{name: "stripPrefix", settings: config{"prefixes": []string{"/shop", "/blog"}}},
	{name: "stripPrefixRegex", settings: config{"regex": []string{"^/(shop|blog)"}}},
}

func accounts(line func(user string) string) []string {
	var lines []string
	for _, v := range visitors[:len(visitors)-1] {
		lines = append(lines, line(v.name))
	}
	return lines
}

func basicAccount(user string) string {
	hash := sha1.Sum([]byte(password)) //nolint:gosec // See the import.
	return user + ":{SHA}" + base64.StdEncoding.EncodeToString(hash[:])
}

func digestAccount(user string) string {
	return user + ":" + realm + ":" + md5Hex(user+":"+realm+":"+password)
}

func md5Hex(text string) string { return fmt.Sprintf("%x", md5.Sum([]byte(text))) } //nolint:gosec // See the import.

// chain is the middlewares of a router. Without a cache it is the control.
type chain struct {
	neighbour  neighbour
	cache      string
	cacheFirst bool
}

func (c chain) control() chain { return chain{neighbour: c.neighbour, cacheFirst: c.cacheFirst} }

// name is also the value of X-Chain, which picks the router. Both sides thus get the same host and path.
func (c chain) name() string {
	if c.cacheFirst {
		return "cache(" + c.cache + ")-" + c.neighbour.name
	}
	return c.neighbour.name + "-cache(" + c.cache + ")"
}

func (c chain) routers() []harness.Option {
	var own, other []string
	service := "control"
	if c.cache != "" {
		own, service = []string{c.cache}, "cached"
	}
	switch c.neighbour.name {
	case alone:
	case twice:
		other = own
	case parent:
		other = []string{"stripPrefix"}
	case "retry":
		service += "-pool"
		fallthrough
	default:
		other = []string{c.neighbour.name}
	}
	first, second := other, own
	if c.cacheFirst {
		first, second = own, other
	}

	rule := "Header(`X-Chain`, `" + c.name() + "`)"
	if c.neighbour.name != parent {
		return []harness.Option{harness.Router(c.name(), stack.Router(rule, service, append(first, second...)...))}
	}
	above, child := stack.Router(rule, "", first...), stack.Router("HostRegexp(`\\.test$`) && PathPrefix(`/`)", service, second...)
	delete(above, "service")
	child["parentRefs"] = []string{c.name()}
	return []harness.Option{harness.Router(c.name(), above), harness.Router(c.name()+"-child", child)}
}

// rig is one Traefik with every chain, and an origin for each side.
type rig struct {
	t               *testing.T
	scenario        *harness.Scenario
	chains          []chain
	cached, control *origin
	clients         map[string]*harness.Client // by address and protocol

	plays, requests            int
	protocolHits, settingsHits map[string]int
}

func startRig(t *testing.T, used []neighbour, options ...harness.Option) *rig {
	r := &rig{t: t, clients: map[string]*harness.Client{}, protocolHits: map[string]int{}, settingsHits: map[string]int{}}
	helper := harness.NewBackend(t)
	helper.Handle("*", help)
	options = append(options, harness.HTTP3(), harness.LongLease(), harness.Pool("helper", helper.URL))

	serve := func(service string) *origin {
		o, backend := &origin{}, harness.NewBackend(t)
		backend.Handle("*", o.ServeHTTP)
		options = append(options, harness.Pool(service, backend.URL), harness.Pool(service+"-pool", "http://"+harness.FreeAddress(), backend.URL))
		return o
	}
	r.cached, r.control = serve("cached"), serve("control")
	for _, c := range caches {
		options = append(options, harness.Cache(c.name, c.settings))
	}
	for _, n := range neighbours {
		if n.settings != nil {
			options = append(options, harness.Neighbour(n.name, config{n.name: n.with(helper)}))
		}
	}
	for _, n := range used {
		for _, cacheFirst := range []bool{false, true} {
			options = append(options, chain{n, "", cacheFirst}.routers()...)
			for _, c := range caches {
				r.chains = append(r.chains, chain{n, c.name, cacheFirst})
				options = append(options, chain{n, c.name, cacheFirst}.routers()...)
			}
		}
	}
	r.scenario = harness.Start(t, nil, options...)
	return r
}

func (n neighbour) with(helper *harness.Backend) config {
	if n.name != "forwardAuth" {
		return n.settings
	}
	settings := maps.Clone(n.settings)
	settings["address"] = helper.URL + "/auth"
	return settings
}

// help is the server behind forwardAuth and errors.
func help(w http.ResponseWriter, r *http.Request) {
	user := r.Header.Get("X-Token")
	switch {
	case r.URL.Path != "/auth":
		harness.Write(w, http.StatusOK, "sorry: "+r.URL.Path)
	case user == stranger.name:
		harness.Write(w, http.StatusForbidden, "unknown token")
	default:
		harness.Write(w, http.StatusOK, "", "X-User: "+user)
	}
}
