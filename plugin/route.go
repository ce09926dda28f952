package plugin

import (
	"bytes"
	"io"
	"net/http"
	"strings"
	"unicode/utf8"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/cache"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/condition"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/key"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/kv"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/policy"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/settings"
	"github.com/traefik-lscache/traefik-lscache/plugin/reason"
)

const (
	// The user agents of WordPress's crawler: one refreshes what it visits, the other only fills gaps.
	crawler = "lscache_"
	walker  = crawler + "walker"
	runner  = crawler + "runner"

	maxKeyLength = 8 << 10
	ruleLine     = "\nR"
)

// With one of these, a backend may answer for another method or URL than the key says.
var overrides = []string{"X-Http-Method-Override", "X-Http-Method", "X-Method-Override", "X-Original-Url", "X-Rewrite-Url"}

// routeUsual is route for a request that has a shape, where only the rules are left to look at.
func routeUsual(h *handler, x, matched *exchange) bool {
	x.rule = matched.rule
	x.choices = matched.choices
	if x.rule != nil && x.rule.KV {
		serveValue(h, x)
		return false
	}
	completeKeys(h, x, http.MethodGet)
	x.plain = x.plain && !mayExtend(x)
	return true
}

// route handles every request that is not looked up, and reports whether this one is.
func route(h *handler, x *exchange) bool {
	if x.rw != nil && h.settings.Manager.Path != "" && x.req.URL.Path == h.settings.Manager.Path {
		cache.Count(h.cache, "manager", "", "", 0, nil)
		h.manager.ServeHTTP(x.rw, x.req)
		return false
	}
	identify(h, x)
	if h.hasRules {
		matchRules(h, x)
	}
	if servesItself(h, x) {
		return false
	}
	if why := uncacheable(h, x); why != "" {
		passThrough(h, x, why)
		return false
	}
	completeKeys(h, x, x.req.Method)
	if skipsLookup(h, x) {
		miss(h, x, nil)
		return false
	}
	x.plain = x.rw != nil && !x.partial && x.demand == nil && !h.settings.Debug && !mayExtend(x)
	return true
}

// matchRules finds the first rule that the request matches, and the earlier ones that its response may.
func matchRules(h *handler, x *exchange) {
	for _, rule := range cache.RulesOf(h.cache) {
		matches := condition.Yes
		if rule.Disabled {
			matches = condition.No
		} else if rule.When != nil {
			matches = condition.Request(rule.When, x.req)
		}
		if matches == condition.Yes {
			x.rule = rule
			return
		}
		if matches == condition.Maybe {
			x.choices = append(x.choices, &choice{rule: rule})
		}
	}
}

func servesItself(h *handler, x *exchange) bool {
	purging := x.req.Method == h.settings.Manager.PurgeMethod
	if x.rw != nil && x.rule != nil && x.rule.KV && (!purging || x.req.Header[purgeHeader] == nil) {
		serveValue(h, x)
		return true
	}
	if purging {
		servePurge(h, x)
	}
	return purging
}

func serveValue(h *handler, x *exchange) {
	result := "kv-delete"
	if x.reads {
		result = "kv-get"
	} else if x.req.Method == http.MethodPost || x.req.Method == http.MethodPut {
		result = "kv-set"
	}
	cache.Count(h.cache, result, "", "", 0, nil)
	kv.Serve(x.rw, x.req, h.cache, h.settings, x.rule, subjectOf(h, x, key.OfValue(x.req, x.uri, x.rule.Key), x.rule))
}

// uncacheable reads the body of a request that is keyed on it.
func uncacheable(h *handler, x *exchange) string {
	req := x.req
	switch {
	case req.Header["Upgrade"] != nil && !offersH2C(req):
		return reason.Upgrade
	case x.rule != nil && x.rule.KV:
		return reason.Method
	case !h.settings.Methods[req.Method] && (req.Method != http.MethodPost || !keyedOnBody(x)):
		return reason.Method
	case x.reads && req.ContentLength != 0:
		return reason.RequestBody
	case !x.reads && !readBody(h, x):
		return reason.RequestBody
	}
	return ""
}

// offersH2C is true of curl --http2 and Java's client on plain HTTP, which take an ordinary response.
func offersH2C(req *http.Request) bool {
	return strings.EqualFold(strings.Join(req.Header["Upgrade"], ","), "h2c")
}

func keyedOnBody(x *exchange) bool {
	if x.rule == nil {
		return false
	}
	for _, part := range x.rule.Key {
		if part.Kind == "body" {
			return true
		}
	}
	return false
}

// readBody reports whether the body is small enough for a key. If not, the backend still gets all of it.
func readBody(h *handler, x *exchange) bool {
	limit := h.settings.MaxRequestBody
	if x.req.ContentLength > limit || strings.HasPrefix(x.req.Header.Get("Content-Type"), "application/grpc") {
		return false
	}
	x.body = []byte{}
	if x.req.Body == nil {
		return true
	}
	start, err := io.ReadAll(io.LimitReader(x.req.Body, limit+1))
	if err == nil && int64(len(start)) <= limit {
		x.body = start
		return true
	}
	x.body = nil
	x.req = x.req.WithContext(x.req.Context())
	x.req.Body = io.NopCloser(io.MultiReader(bytes.NewReader(start), x.req.Body))
	return false
}

// completeKeys adds what sets a request apart from a plain GET. Each addition is a line that starts
// with a capital, as no variant does.
func completeKeys(h *handler, x *exchange, method string) {
	suffix, bodyHash := "", ""
	if method != http.MethodGet && method != http.MethodHead {
		bodyHash = key.Hash(x.req.Header.Get("Content-Type") + "\n" + x.req.Header.Get("Content-Encoding") + "\n" + string(x.body))
		suffix = "\nM" + method + " " + bodyHash
	}
	// A page for anonymous visitors is not the answer to a request with credentials, nor the reverse.
	if x.req.Header["Authorization"] != nil && (x.rule == nil || !x.rule.Force) {
		suffix += "\nA"
	}
	if x.rule == nil && x.choices == nil {
		x.key += suffix
		return
	}
	// A request that a rule leaves out must not be given what that rule has stored.
	suffix += ruleLine
	for _, c := range x.choices {
		suffix += c.rule.Name + ","
	}
	if x.rule != nil {
		suffix += x.rule.Name
	}
	for _, c := range x.choices {
		c.key = keyOf(h, x, c.rule, bodyHash) + suffix
	}
	x.key = keyOf(h, x, x.rule, bodyHash) + suffix
}

func keyOf(h *handler, x *exchange, rule *settings.Rule, bodyHash string) string {
	if rule == nil || rule.Key == nil {
		return x.origin + x.uri
	}
	return h.keys.Custom(x.req, x.uri, rule.Key, bodyHash)
}

func skipsLookup(h *handler, x *exchange) bool {
	if h.settings.ClientCacheControl {
		x.demand = policy.ClientDemand(x.req.Header)
	}
	if h.settings.Bypass != nil && condition.Request(h.settings.Bypass, x.req) == condition.Yes {
		x.skip = reason.Bypass
	} else if isWalker(x.req.UserAgent()) && mayPurge(h, x.req) {
		x.skip = reason.Reload
	}
	return x.skip != ""
}

// unfit holds the checks that only a miss needs: a request that fails them can find no entry made for it.
func unfit(x *exchange) string {
	if len(x.key) > maxKeyLength || !utf8.ValidString(x.key) {
		return reason.RequestTooLong
	}
	if overridden(x.req) {
		return reason.Method
	}
	return ""
}

func overridden(req *http.Request) bool {
	return hasMore(req.Header, overrides, 0)
}

// passThrough forwards a request that has no entry. Its response can still purge, or hold ESI.
func passThrough(h *handler, x *exchange, why string) {
	x.key = ""
	x.skip = why
	x.refusal = why
	forward(h, x)
}
