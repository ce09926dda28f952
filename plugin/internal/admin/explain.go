package admin

import (
	"crypto/tls"
	"net/http"
	"net/url"
	"sort"
	"strings"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/condition"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/config"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/httpx"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/request"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/wire"
)

// This file tells an operator how a request is read. It has no rule of its own: to learn whether a part
// of the request is in the key, it reads the request again without that part, and compares.

// Each trial reads the whole request. Past this many, the further parts are not listed.
const maxTrials = 96

// inquiry is the work on one question.
type inquiry struct {
	reader  *request.Reader
	rules   []*config.Rule
	specs   []*request.Spec // those of the stored entries, then nil
	asked   *request.Request
	place   string // its keys and variants as one text
	trials  int
	reading *wire.Reading
}

// Explain answers a question. rules are the configured ones with the manager's changes.
func Explain(reader *request.Reader, rules []*config.Rule, question *wire.Question) *wire.Reading {
	r := request.Suppose(reader, rules, requestOf(question))
	reading := &wire.Reading{ID: question.ID, Middleware: reader.Middleware, Site: request.Site(r), NoLookup: whyNoLookup(r)}
	if r.Selection.Rule != nil {
		reading.Rule = r.Selection.Rule.Name
	}
	for _, rule := range r.Selection.Maybe {
		reading.PossibleRules = append(reading.PossibleRules, rule.Name)
	}
	if r.Key == "" {
		return reading
	}
	q := &inquiry{reader: reader, rules: rules, asked: r, reading: reading}
	for _, vary := range question.Varies {
		q.specs = append(q.specs, request.ParseSpec(vary))
	}
	q.specs = append(q.specs, request.ParseSpec(""))
	q.place = placeOf(q, r)
	reading.URL = request.Subject(r, r.Key, nil).URL
	reading.Keys = allKeys(r)
	reading.Variants = allVariants(q, r)
	tryURL(q)
	tryCookies(q)
	tryHeaders(q)
	describeVisitor(q)
	return reading
}

// requestOf gives the request no address, so that no ClientIP condition and no purgeAllowed takes it.
func requestOf(question *wire.Question) *http.Request {
	req := &http.Request{
		Method: http.MethodGet, URL: &url.URL{}, Host: question.Host, Header: http.Header{}, Body: http.NoBody,
		Proto: "HTTP/1.1", ProtoMajor: 1, ProtoMinor: 1, RemoteAddr: "0.0.0.0:0",
	}
	request.SetURI(req, question.URL)
	for _, header := range question.Headers {
		req.Header.Add(header.Name, string(header.Value))
	}
	if question.Scheme == "https" {
		req.TLS = &tls.ConnectionState{HandshakeComplete: true}
	}
	return req
}

func whyNoLookup(r *request.Request) string {
	switch r.For {
	case request.ForManager:
		return "manager"
	case request.ForPurge:
		return "purge"
	case request.ForValue:
		return "kv"
	}
	if r.Pass != "" {
		return r.Pass
	}
	return r.Skip
}

func allKeys(r *request.Request) []string {
	return append([]string{r.Key}, request.OtherKeys(r, true)...)
}

func allVariants(q *inquiry, r *request.Request) []string {
	var variants []string
	for _, spec := range q.specs {
		variants = append(variants, request.Variants(r.Visitor, spec)...)
	}
	return variants
}

func placeOf(q *inquiry, r *request.Request) string {
	if r.Key == "" {
		return ""
	}
	return strings.Join(append(allKeys(r), allVariants(q, r)...), "\r")
}

// try lists a part as keyed if the request that lacks it, or has another, looks for its entry elsewhere.
func try(q *inquiry, part string, changed *http.Request) {
	if q.trials++; q.trials > maxTrials {
		return
	}
	if placeOf(q, request.Suppose(q.reader, q.rules, changed)) == q.place {
		q.reading.LeftOut = append(q.reading.LeftOut, part)
	} else {
		q.reading.Keyed = append(q.reading.Keyed, part)
	}
}

func copyOfAsked(q *inquiry) *http.Request {
	return q.asked.HTTP.Clone(q.asked.HTTP.Context())
}

func askedAt(q *inquiry, uri string) *http.Request {
	req := copyOfAsked(q)
	request.SetURI(req, uri)
	if replaced := q.asked.HTTP.Header["X-Replaced-Path"]; replaced != nil {
		req.Header["X-Replaced-Path"] = replaced
	}
	return req
}

func tryURL(q *inquiry) {
	otherScheme, otherHost := copyOfAsked(q), copyOfAsked(q)
	otherScheme.Header.Set("X-Forwarded-Proto", "other")
	try(q, "scheme", otherScheme)
	otherHost.Host = "other." + otherHost.Host
	try(q, "host", otherHost)

	sent := request.AsSent(q.asked.HTTP.RequestURI)
	path, query, _ := strings.Cut(sent, "?")
	try(q, "path", askedAt(q, path+"-other"+sent[len(path):]))
	parameters := strings.Split(query, "&")
	for _, name := range namesOf(parameters) {
		rest := strings.Join(withoutName(parameters, name), "&")
		try(q, "parameter "+name, askedAt(q, strings.TrimSuffix(path+"?"+rest, "?")))
	}
}

func tryCookies(q *inquiry) {
	pairs := httpx.SplitCookies(q.asked.Visitor.Cookies)
	for _, name := range namesOf(pairs) {
		req := copyOfAsked(q)
		req.Header.Del("Cookie")
		if rest := withoutName(pairs, name); rest != nil {
			req.Header.Set("Cookie", strings.Join(rest, "; "))
		}
		try(q, "cookie "+name, req)
	}
}

func tryHeaders(q *inquiry) {
	var names []string
	for name := range q.asked.HTTP.Header {
		names = append(names, name)
	}
	sort.Strings(names)
	for _, name := range names {
		if name == "Cookie" {
			continue
		}
		// A trial would miss a header whose value stands for the default, such as the site's first language.
		if request.VariesOnHeader(q.specs[0], name) {
			q.reading.Keyed = append(q.reading.Keyed, "header "+name)
			continue
		}
		req := copyOfAsked(q)
		delete(req.Header, name)
		try(q, "header "+name, req)
	}
	if label := q.asked.Visitor.Label; label != "" {
		q.reading.Keyed = append(q.reading.Keyed, "label "+label)
	}
}

// namesOf returns the different names of "name=value" pairs, as many as can be tried.
func namesOf(pairs []string) []string {
	var names []string
	seen := map[string]bool{"": true}
	for _, pair := range pairs {
		if name := httpx.CookieName(pair); !seen[name] && len(names) < maxTrials {
			seen[name] = true
			names = append(names, name)
		}
	}
	return names
}

func withoutName(pairs []string, name string) []string {
	var rest []string
	for _, pair := range pairs {
		if httpx.CookieName(pair) != name {
			rest = append(rest, pair)
		}
	}
	return rest
}

func describeVisitor(q *inquiry) {
	r, spec, reading := q.asked, q.specs[0], q.reading
	// Vary: Cookie puts every cookie in the variant. The visitor then shares with nobody, and is still no guest.
	if request.VariesOnHeader(spec, "Cookie") {
		spec = nil
	}
	noCache := r.Reader.Settings.NoCache
	reading.Shares = request.MayShare(r, spec, false) && (noCache == nil || condition.Request(noCache, r.HTTP) != condition.Yes)
	if request.SenderOf(r).Member || r.Credentials {
		reading.Visitor = "member"
		return
	}
	for _, name := range namesOf(request.UnkeyedCookies(r, spec, false)) {
		reading.Unknown = append(reading.Unknown, "cookie "+name)
	}
	for _, name := range request.UnkeyedHeaders(r, spec) {
		reading.Unknown = append(reading.Unknown, "header "+name)
	}
	sort.Strings(reading.Unknown)
	reading.Visitor = "guest"
	if reading.Unknown != nil {
		reading.Visitor = "stranger"
	}
}
