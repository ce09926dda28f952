package request

import (
	"net/http"
	"net/url"
	"path"
	"regexp"
	"strconv"
	"strings"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/condition"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/config"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/httpx"
)

var (
	// Backends disagree on paths with one of these.
	oddPath    = regexp.MustCompile(`(?i)%(2f|5c|2e|25|3b|3f|23|00)|[\\;]|//|/\.\.?(/|$)`)
	pathSuffix = regexp.MustCompile(`;[^/]*|(?s)[?#\x00].*`)
	keptSlash  = strings.NewReplacer("%2F", "%252F", "%2f", "%252f")
)

// Ambiguous reports whether a condition would come out otherwise for the request as its backend may read
// it. A rule for /img/ must not store /img/..%2Faccount, which nginx takes for /account.
func Ambiguous(r *Request) bool {
	s, rules := r.Reader.Settings, r.Selection.rules
	if !r.Reader.Selective && s.NoCache == nil && len(s.VaryValues) == 0 {
		return false
	}
	readings := otherPaths(r.HTTP)
	if renamed := withAliases(r.HTTP); renamed != nil {
		readings = append(readings, renamed)
	}
	for _, reading := range readings {
		if outcomeOf(r.Reader, rules, reading) != outcomeOf(r.Reader, rules, r.HTTP) {
			return true
		}
	}
	return false
}

func outcomeOf(reader *Reader, rules []*config.Rule, req *http.Request) string {
	chosen := Select(reader, rules, req)
	outcome := chosen.Suffix + "\n" + strconv.FormatBool(chosen.Bypass) + VisitorOf(reader.Keys, req).Label
	if reader.Settings.NoCache != nil {
		outcome += strconv.Itoa(condition.Request(reader.Settings.NoCache, req))
	}
	return outcome
}

// otherPaths returns the request as it is read by backends that decode least, and by those that decode
// and resolve once or twice. Conditions see the path decoded and unresolved.
func otherPaths(req *http.Request) []*http.Request {
	sent, _, _ := strings.Cut(RequestURI(req), "?")
	once, err := url.PathUnescape(sent)
	if err != nil || (once == req.URL.Path && !oddPath.MatchString(sent)) {
		return nil
	}
	least, _ := url.PathUnescape(keptSlash.Replace(sent))
	twice, err := url.PathUnescape(once)
	if err != nil {
		twice = once
	}
	return []*http.Request{
		withPath(req, least), withPath(req, resolved(once)),
		withPath(req, resolved(pathSuffix.ReplaceAllString(strings.ReplaceAll(twice, "\\", "/"), ""))),
	}
}

func resolved(text string) string {
	clean := path.Clean("/" + text)
	if strings.HasSuffix(text, "/") && clean != "/" {
		return clean + "/"
	}
	return clean
}

func withPath(req *http.Request, text string) *http.Request {
	reading := req.WithContext(req.Context())
	reading.URL = &url.URL{Path: text, RawQuery: req.URL.RawQuery}
	return reading
}

// withAliases adds each header, cookie and parameter under the name that PHP gives it. It returns nil
// if none has another.
func withAliases(req *http.Request) *http.Request {
	cookies, parameters := aliasesIn(httpx.SplitCookies(CookiesOf(req))), aliasesIn(strings.Split(req.URL.RawQuery, "&"))
	headers := http.Header{}
	for name, lines := range req.Header {
		if strings.ContainsAny(name, "_.") {
			headers[httpx.HeaderAlias(name)] = lines
		}
	}
	if len(cookies)+len(parameters)+len(headers) == 0 {
		return nil
	}
	reading := req.Clone(req.Context())
	for name, lines := range headers {
		reading.Header[name] = append(reading.Header[name], lines...)
	}
	if len(cookies) > 0 {
		reading.Header.Add("Cookie", strings.Join(cookies, "; "))
	}
	reading.URL.RawQuery = strings.Join(append([]string{req.URL.RawQuery}, parameters...), "&")
	return reading
}

func aliasesIn(pairs []string) []string {
	var aliases []string
	for _, pair := range pairs {
		name, value, _ := strings.Cut(pair, "=")
		if alias := httpx.VariableAlias(name); alias != name {
			aliases = append(aliases, alias+"="+value)
		}
	}
	return aliases
}
