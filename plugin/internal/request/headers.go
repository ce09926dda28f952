package request

import (
	"net/http"
	"regexp"
	"sort"
	"strings"
	"sync"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/httpx"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/policy"
)

// This file sorts a request's headers into those that say nothing of who is asking, and all others. An
// earlier middleware puts the name of the user whom it has let in wherever the operator likes, so a
// header counts as harmless only if browsers or proxies are known to send it, or every guest does.

const maxLearntHosts = 1024

var (
	impersonal = regexp.MustCompile(`^(Accept(-.*)?|Sec-.*|If-.*|Content-.*|Esi-.*|Cf-(Ray|Visitor|Ipcountry|Connecting-Ip)|Cdn-Loop|` +
		`X-Forwarded-(For|Host|Port|Proto|Server|Prefix)|X-(Real-Ip|Replaced-Path|Request-Id|Requested-With|Amzn-Trace-Id)|Forwarded|Via|` +
		`User-Agent|Referer|Origin|Range|Cache-Control|Pragma|Dnt|Priority|Purpose|Save-Data|Te|Upgrade(-.*)?|Connection|Keep-Alive|` +
		`Alt-Used|Early-Data|Http2-Settings|Trace(parent|state)|Baggage|Cookie|Authorization|` +
		`X-(B3-.*|Amz-Cf-Id|Azure-Ref|Cloud-Trace-Context|Correlation-Id|Varnish|Lscache-Check)|(True|Fastly)-Client-Ip)$`)

	// credential matches the names under which APIs take a key or a token.
	credential = regexp.MustCompile(`(?i)(^|[-_])(authorization|api[-_]?key|(auth|access|subscription)[-_]?key|` +
		`(api|auth|access|bearer|private|security|session|vault)[-_]?token)$|^(x[-_])?token$`)

	// namesUser matches a header that is not taken for every guest's, however many have sent it: the
	// first visitors of a router may all be the same person.
	namesUser = regexp.MustCompile(`(?i)auth|token|session|passw|jwt|e-?mail|cert|member|login|account|user($|[^-]|-[^a])`)
)

// commonHeaders learns the further headers that every guest of a host sends with the same value. A
// headers middleware adds such lines, and the backend may need them.
type commonHeaders struct {
	mu     sync.Mutex
	byHost map[string]http.Header // each is replaced, never changed; a host is missing until its first guest
}

// isHarmless reports whether a header is known to browsers, proxies or the settings, whatever its value.
func isHarmless(r *Request, name string) bool {
	s := r.Reader.Settings
	if impersonal.MatchString(name) || ShapesOrigin(name) || policy.Reserved(name) || s.IgnoreVary[name] || s.BackendHeaders[name] != "" {
		return true
	}
	return isLabelHeader(r.Reader, name) || hasPart(r.Visitor.keyParts, "header", name)
}

func isLabelHeader(reader *Reader, name string) bool {
	for _, label := range reader.Keys.LabelHeaders {
		if name == label {
			return true
		}
	}
	return false
}

// uncommonHeaders returns the names of the request's headers that are neither harmless nor common. The
// router learns from a request that is a guest's as far as cookies and credentials show.
func uncommonHeaders(r *Request, learn bool) []string {
	var further []string
	for name := range r.HTTP.Header {
		if !everyday[name] && !isHarmless(r, name) {
			further = append(further, name)
		}
	}
	common := commonFor(r)
	if learn && (common == nil || len(common) > 0) {
		common = learnCommon(r, further)
	}
	var uncommon []string
	for _, name := range further {
		if !sameLines(common[name], r.HTTP.Header[name]) {
			uncommon = append(uncommon, name)
		}
	}
	return uncommon
}

// commonFor returns nil until a guest has asked for the request's host.
func commonFor(r *Request) http.Header {
	table := r.Reader.common
	table.mu.Lock()
	common := table.byHost[r.HTTP.Host]
	table.mu.Unlock()
	return common
}

func learnCommon(r *Request, further []string) http.Header {
	table := r.Reader.common
	common := http.Header{}
	table.mu.Lock()
	defer table.mu.Unlock()
	before := table.byHost[r.HTTP.Host]
	for _, name := range further {
		lines := r.HTTP.Header[name]
		if sameLines(before[name], lines) || (before == nil && len(httpx.Join(lines)) <= maxRememberedText && !namesUser.MatchString(name)) {
			common[name] = lines
		}
	}
	// A full table learns no more: to forget a host would let one visitor pass for all its guests again.
	if before == nil && (len(table.byHost) >= maxLearntHosts || len(r.HTTP.Host) > maxRememberedText) {
		return nil
	}
	table.byHost[r.HTTP.Host] = common
	return common
}

func sameLines(a, b []string) bool {
	return len(a) == len(b) && strings.Join(a, "\n") == strings.Join(b, "\n")
}

func personalHeaders(header http.Header) string {
	var lines []string
	for name, values := range header {
		if !everyday[name] && !impersonal.MatchString(name) {
			lines = append(lines, name+":"+strings.Join(values, "\r"))
		}
	}
	sort.Strings(lines)
	return strings.Join(lines, "\n")
}
