package request

import (
	"net/http"
	"sort"
	"strings"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/httpx"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/policy"
	"github.com/traefik-lscache/traefik-lscache/plugin/reason"
)

const (
	// MaxHeaders is how many headers a request may have and still be cached.
	MaxHeaders = 128
	// The same for the bytes, and the lines, of one header other than Cookie.
	maxHeaderBytes = 8 << 10
	maxHeaderLines = 64

	// CheckHeader asks the cache to describe its state in the response.
	CheckHeader = "X-Lscache-Check"

	// CrawlerPrefix starts the user agents of WordPress's crawler. The walker refreshes what it
	// visits, and the runner only fills gaps.
	CrawlerPrefix = "lscache_"
	walker        = CrawlerPrefix + "walker"
	runner        = CrawlerPrefix + "runner"
)

var (
	// With one of these, a backend may answer for another method or URL than the key says.
	overrides = map[string]bool{
		"X-Http-Method-Override": true, "X-Http-Method": true, "X-Method-Override": true, "X-Original-Url": true, "X-Rewrite-Url": true,
	}
	// Nearly every request has some of these. They are impersonal, and match none of the patterns that IsInput tries.
	everyday = setOf(strings.Fields(`Accept Accept-Encoding Accept-Language User-Agent Referer Cookie Cache-Control Priority Upgrade-Insecure-Requests
		X-Real-Ip X-Forwarded-For X-Forwarded-Host X-Forwarded-Port X-Forwarded-Proto X-Forwarded-Server
		Sec-Ch-Ua Sec-Ch-Ua-Mobile Sec-Ch-Ua-Platform Sec-Fetch-Dest Sec-Fetch-Mode Sec-Fetch-Site Sec-Fetch-User`))

	fixedInputs = map[string]bool{
		"Accept-Encoding": true, "Upgrade": true, "If-Match": true, "If-Unmodified-Since": true, "If-Range": true,
		CheckHeader: true,
	}
)

// Profile is what a request's method, host and headers come to, whatever its URL. Most requests have
// one of a few. It depends on no header but those that IsInput names, on the vary cookies, and on
// whether the user agent is a crawler's.
type Profile struct {
	Origin    string   // the start of the default keys
	Encodings []string // those of the stored ones that the client takes, best first
	Pass      string   // why no such request is cached, or ""
	Demand    *policy.Demand

	Reads   bool // a GET or HEAD, to which conditions and ranges apply
	Guarded bool // it has If-Match or If-Unmodified-Since
	Walker  bool
	Crawler bool
	Checked bool // it comes from lscache check

	// Label and Variant hold for every such request if Settled. Otherwise more than headers decides the label.
	Label, Variant string
	Settled        bool
	// Audience is the same for two requests that get the same ESI page from the same entries.
	Audience string
	// Plain says that an entry, a URL, a range and the two cache conditions alone decide the response.
	Plain bool

	credentials     []string // the names of the headers that hold any, sorted
	ordinary        bool     // the origin and the target are the whole key, and nothing is skipped
	lowerHost       bool
	replacedPath    bool
	reserved        bool // it has a header that only the cache may send
	backendEncoding string
	added           string // the key's line for an addPrefix, or ""
}

// IsInput declares the headers that a profile, and so the default key, is made from. ProfileOf hides all
// others from the code that makes it, and the fast path tells requests apart by just these. So a header
// that is not declared here has no effect, and one that is cannot be overlooked.
func IsInput(reader *Reader, name string) bool {
	if fixedInputs[name] || ShapesOrigin(name) || overrides[name] || isLabelHeader(reader, name) {
		return true
	}
	if (name == "Cache-Control" || name == "Pragma") && (reader.Settings.ClientCacheControl || policy.Guesses(reader.Settings)) {
		return true
	}
	return !everyday[name] && (policy.Reserved(name) || credential.MatchString(name) || impersonates(name))
}

// impersonates reports a header that CGI takes for one which chooses the URL or the method.
func impersonates(name string) bool {
	alias := httpx.HeaderAlias(name)
	return alias != name && (overrides[alias] || ShapesOrigin(alias) || strings.HasPrefix(alias, "X-Forwarded-"))
}

// ProfileOf reads a visitor's request.
func ProfileOf(reader *Reader, req *http.Request) *Profile {
	learnAddition(reader.Keys.addition, req)
	return profileOf(reader, req)
}

func profileOf(reader *Reader, whole *http.Request) *Profile {
	if len(whole.Header) > MaxHeaders || len(whole.Host) > maxHeaderBytes {
		return &Profile{Pass: reason.RequestTooLong, Reads: isRead(whole), Settled: true, reserved: true}
	}
	req := inputsOf(reader, whole)
	header, s, agent := req.Header, reader.Settings, whole.UserAgent()
	p := &Profile{
		Reads:   isRead(req),
		Guarded: len(header["If-Match"])+len(header["If-Unmodified-Since"]) > 0,
		Checked: len(header[CheckHeader]) > 0,
		Walker:  strings.HasPrefix(agent, walker),

		lowerHost:    strings.ToLower(req.Host) == req.Host,
		replacedPath: len(header["X-Replaced-Path"]) > 0,
	}
	p.Crawler = p.Walker || strings.HasPrefix(agent, runner)
	if len(header["Accept-Encoding"]) > 0 {
		p.backendEncoding = BackendEncoding(header)
	}
	if p.Pass = screenHeaders(p, req); p.Pass == reason.RequestTooLong {
		p.Settled = true
		p.reserved = true
		return p
	}
	p.added = addedLine(reader.Keys.addition, p.replacedPath)
	p.Origin = keyOrigin(reader.Keys, req) + p.added
	p.Encodings = policy.Encodings(strings.Join(header["Accept-Encoding"], ","))
	p.Demand = policy.DemandUnder(s, header)
	if p.Settled = len(s.VaryValues) == 0 || reader.Keys.LabelHeaders != nil; p.Settled {
		header["Cookie"] = whole.Header["Cookie"] // of which only the vary cookies count
		visitor := VisitorOf(reader.Keys, req)
		p.Label = visitor.Label
		p.Variant = visitor.Variant
		p.Audience = strings.Join(header["Accept-Encoding"], ",") + visitor.Variant
	}
	p.ordinary = p.Pass == "" && p.Reads && s.Methods[req.Method] && req.ContentLength == 0 && !p.Walker && !p.replacedPath &&
		p.credentials == nil
	p.Plain = p.ordinary && p.Settled && p.Demand == nil && !p.Guarded && !p.Checked && !s.Debug && len(header["If-Range"]) == 0
	return p
}

func isRead(req *http.Request) bool {
	return req.Method == http.MethodGet || req.Method == http.MethodHead
}

func inputsOf(reader *Reader, whole *http.Request) *http.Request {
	req := whole.WithContext(whole.Context())
	req.Header = http.Header{}
	for name, lines := range whole.Header {
		if IsInput(reader, name) {
			req.Header[name] = lines
		}
	}
	return req
}

// screenHeaders returns why the headers keep a request from the cache, or "".
func screenHeaders(p *Profile, req *http.Request) string {
	pass := ""
	for name, lines := range req.Header {
		if len(lines) > maxHeaderLines || len(httpx.Join(lines)) > maxHeaderBytes {
			return reason.RequestTooLong
		}
		p.reserved = p.reserved || policy.Reserved(name)
		if everyday[name] {
			continue
		}
		if credential.MatchString(name) {
			p.credentials = append(p.credentials, name)
		}
		if overrides[name] {
			pass = reason.Method
		} else if pass == "" && impersonates(name) {
			pass = reason.Ambiguous
		}
	}
	sort.Strings(p.credentials)
	if demandsUpgrade(req.Header["Upgrade"]) {
		return reason.Upgrade
	}
	return pass
}

// demandsUpgrade is false for the offers of curl, Java and Apache's client, which take an ordinary response.
func demandsUpgrade(lines []string) bool {
	for _, protocol := range httpx.Split(strings.ToLower(httpx.Join(lines)), ",") {
		if protocol != "h2c" && !strings.HasPrefix(protocol, "tls/") && !strings.HasPrefix(protocol, "http/") {
			return true
		}
	}
	return false
}
