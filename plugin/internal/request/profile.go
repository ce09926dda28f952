package request

import (
	"net/http"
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
	profiled = map[string]bool{
		"Accept-Encoding": true, "Authorization": true, "Upgrade": true, "If-Match": true, "If-Unmodified-Since": true, "If-Range": true,
		CheckHeader: true,
	}
)

// Profile is what a request's method, host and headers come to, whatever its URL. Most requests have
// one of a few. It depends on no header but those that Profiled names, on the vary cookies, and on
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

	ordinary        bool // the origin and the target are the whole key, and nothing is skipped
	lowerHost       bool
	replacedPath    bool
	reserved        bool // it has a header that only the cache may send
	backendEncoding string
}

// Profiled reports whether a header can change a profile.
func Profiled(reader *Reader, name string) bool {
	return ProfiledBySetting(reader, name) || profiled[name] || ShapesOrigin(name) || overrides[name] || policy.Reserved(name) || impersonates(name)
}

// ProfiledBySetting is Profiled for a header that the cache has no other reason to read.
func ProfiledBySetting(reader *Reader, name string) bool {
	for _, label := range reader.Keys.LabelHeaders {
		if name == label {
			return true
		}
	}
	return reader.Settings.ClientCacheControl && (name == "Cache-Control" || name == "Pragma")
}

// impersonates reports a header that CGI takes for one which chooses the URL or the method.
func impersonates(name string) bool {
	alias := httpx.HeaderAlias(name)
	return alias != name && (overrides[alias] || ShapesOrigin(alias) || strings.HasPrefix(alias, "X-Forwarded-"))
}

// ProfileOf reads a request.
func ProfileOf(reader *Reader, req *http.Request) *Profile {
	header, s, agent := req.Header, reader.Settings, req.UserAgent()
	p := &Profile{
		Reads:   req.Method == http.MethodGet || req.Method == http.MethodHead,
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
	if p.Pass = screenHeaders(reader, p, req); p.Pass == reason.RequestTooLong {
		p.Settled = true
		p.reserved = true
		return p
	}
	p.Origin = keyOrigin(reader.Keys, req)
	p.Encodings = policy.Encodings(strings.Join(header["Accept-Encoding"], ","))
	if s.ClientCacheControl {
		p.Demand = policy.ClientDemand(header)
	}
	if p.Settled = len(s.VaryValues) == 0 || reader.Keys.LabelHeaders != nil; p.Settled {
		visitor := VisitorOf(reader.Keys, req)
		p.Label = visitor.Label
		p.Variant = visitor.Variant
		p.Audience = strings.Join(header["Accept-Encoding"], ",") + visitor.Variant
	}
	p.ordinary = p.Pass == "" && p.Reads && s.Methods[req.Method] && req.ContentLength == 0 && !p.Walker && !p.replacedPath &&
		len(header["Authorization"]) == 0
	p.Plain = p.ordinary && p.Settled && p.Demand == nil && !p.Guarded && !p.Checked && !s.Debug && len(header["If-Range"]) == 0
	return p
}

// screenHeaders returns why the headers keep a request from the cache, or "".
func screenHeaders(reader *Reader, p *Profile, req *http.Request) string {
	if len(req.Header) > MaxHeaders || len(req.Host) > maxHeaderBytes {
		return reason.RequestTooLong
	}
	pass := ""
	for name, lines := range req.Header {
		if (len(lines) > maxHeaderLines || len(httpx.Join(lines)) > maxHeaderBytes) && Profiled(reader, name) {
			return reason.RequestTooLong
		}
		p.reserved = p.reserved || policy.Reserved(name)
		if overrides[name] {
			pass = reason.Method
		} else if pass == "" && impersonates(name) {
			pass = reason.Ambiguous
		}
	}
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
