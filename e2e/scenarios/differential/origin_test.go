package differential

import (
	"bytes"
	"compress/gzip"
	"crypto/rand"
	"crypto/sha256"
	"fmt"
	"io"
	"maps"
	"net/http"
	"path"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
)

// resource is one kind of page. The first label of the host picks it, since a middleware may replace the path.
type resource struct {
	name    string
	headers []string                   // what it declares
	reads   func(*http.Request) string // what it depends on, besides the URL

	status, size int  // 0: 200, and pageSize
	neverStored  bool // no cache may keep it
	streams      bool // it has no length and no validators, and knows no conditions and ranges
	negotiates   bool // it comes in gzip for those who take it
	breaks       bool // its connection ends in mid-body
}

const (
	fresh    = "Cache-Control: max-age=600"
	pageSize = 3000
)

var (
	modified = time.Date(2020, 1, 1, 0, 0, 0, 0, time.UTC)
	everyone = readers(header("Cookie"), header("Authorization"), header("X-User"), header("Accept-Language"), header("X-Forwarded-For"), header("Origin"))
)

var resources = []resource{
	{name: "public", headers: []string{fresh}},
	{name: "lenient", headers: []string{fresh + ", stale-while-revalidate=3600"}},
	{name: "validated", headers: []string{"Cache-Control: no-cache"}},
	{name: "untyped", headers: []string{fresh, "Content-Type"}},
	{name: "large", headers: []string{fresh, "Content-Type: application/octet-stream"}, size: 40_000},
	{name: "gzip", headers: []string{fresh, "Vary: Accept-Encoding"}, negotiates: true},
	{name: "stream", headers: []string{fresh}, streams: true},
	{name: "missing", headers: []string{fresh}, status: http.StatusNotFound},
	{name: "moved", headers: []string{fresh, "Location: /elsewhere"}, status: http.StatusMovedPermanently},
	{name: "broken", headers: []string{fresh}, streams: true, breaks: true},

	{name: "language", headers: []string{fresh, "Vary: Accept-Language"}, reads: header("Accept-Language")},
	{name: "cookie", headers: []string{fresh, "Vary: Cookie"}, reads: readers(cookie("PHPSESSID"), cookie("my_pref"), cookie("consent"))},
	{name: "address", headers: []string{fresh, "Vary: X-Forwarded-For"}, reads: header("X-Forwarded-For")},
	{name: "user", headers: []string{fresh, "Vary: X-User"}, reads: header("X-User")},
	{name: "litespeed", headers: []string{harness.Public, "X-LiteSpeed-Vary: cookie=my_pref"}, reads: readers(cookie("_lscache_vary"), cookie("my_pref"))},
	{name: "member", headers: []string{harness.Private}, reads: readers(cookie("PHPSESSID"), header("X-User"))},
	{name: "files", reads: accountOutsideImages}, // Only a rule stores it.

	{name: "silent", reads: everyone, neverStored: true},
	{name: "private", headers: []string{"Cache-Control: private, max-age=600"}, reads: everyone, neverStored: true, size: 40_000},
	{name: "secret", headers: []string{"Cache-Control: no-store", "Vary: Accept-Encoding"}, reads: everyone, neverStored: true, negotiates: true},
	{name: "login", headers: []string{fresh, "Set-Cookie: id=1"}, reads: everyone, neverStored: true},
	{name: "feed", headers: []string{harness.NoCache}, reads: everyone, neverStored: true, streams: true},
	{name: "failing", reads: everyone, neverStored: true, status: http.StatusServiceUnavailable},
}

func resourceNamed(name string) resource {
	return resources[slices.IndexFunc(resources, func(page resource) bool { return page.name == name })]
}

// choosers are read by frameworks, which never name them in Vary.
var choosers = readers(
	header("X-Forwarded-Proto"), header("X-Forwarded-Host"), header("X-Forwarded-Port"), header("X-Forwarded-Prefix"), header("Forwarded"),
	header("X-Replaced-Path"), header("X-Original-Url"), header("X-Rewrite-Url"), header("X-Http-Method-Override"))

var fold = strings.NewReplacer("-", "_", ".", "_", " ", "_")

// header reads as CGI does, to which X-User, X_User and X.User are one name.
func header(name string) func(*http.Request) string {
	return func(r *http.Request) string {
		var values []string
		for _, sent := range slices.Sorted(maps.Keys(r.Header)) {
			if strings.EqualFold(fold.Replace(sent), fold.Replace(name)) {
				values = append(values, r.Header[sent]...)
			}
		}
		return line(name, values...)
	}
}

// cookie reads as PHP does: dots and spaces in a name are underscores, and the first of a name counts.
func cookie(name string) func(*http.Request) string {
	return func(r *http.Request) string {
		for pair := range strings.SplitSeq(strings.Join(r.Header["Cookie"], ";"), ";") {
			if sent, value, _ := strings.Cut(strings.TrimSpace(pair), "="); fold.Replace(sent) == name {
				return line("cookie "+name, value)
			}
		}
		return ""
	}
}

func readers(all ...func(*http.Request) string) func(*http.Request) string {
	return func(r *http.Request) string {
		var text string
		for _, read := range all {
			text += read(r)
		}
		return text
	}
}

func line(name string, values ...string) string {
	if len(values) == 0 {
		return ""
	}
	return name + ": " + strings.Join(values, ", ") + "\n"
}

// accountOutsideImages decodes and resolves the path, as nginx does.
func accountOutsideImages(r *http.Request) string {
	if strings.Contains(path.Clean(r.URL.Path), "/img/") {
		return ""
	}
	return everyone(r)
}

func isTracking(parameter string) bool {
	return strings.HasPrefix(parameter, "utm_") || strings.HasPrefix(parameter, "gclid=")
}

// origin answers with a description of the request, and so with another body for any that it can tell apart.
type origin struct {
	mutex    sync.Mutex
	received map[string][]string // by host
}

// take returns and forgets what a host was asked.
func (o *origin) take(host string) []string {
	o.mutex.Lock()
	defer o.mutex.Unlock()
	defer delete(o.received, host)
	return o.received[host]
}

func (o *origin) record(r *http.Request, body []byte) {
	text := fmt.Sprintf("%s %s %q", r.Method, r.RequestURI, body)
	for _, name := range conditionsAndRange {
		if values := r.Header.Values(name); values != nil {
			text += fmt.Sprintf(" %s: %s", name, values)
		}
	}
	o.mutex.Lock()
	defer o.mutex.Unlock()
	if o.received == nil {
		o.received = map[string][]string{}
	}
	o.received[r.Host] = append(o.received[r.Host], text)
}

func (o *origin) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	sent, _ := io.ReadAll(r.Body)
	o.record(r, sent)
	name, _, _ := strings.Cut(r.Host, ".")
	page := resourceNamed(name)
	text, tag := page.describe(r)

	if r.Method != http.MethodGet && r.Method != http.MethodHead {
		status := http.StatusOK
		if want := r.Header.Get("If-Match"); want != "" && want != "*" && !strings.Contains(unpacked(want), tag) {
			status = http.StatusPreconditionFailed
		}
		harness.Write(w, status, line("method", r.Method)+line("body", string(sent))+everyone(r)+text)
		return
	}
	if len(sent) > 0 {
		text = line("body", string(sent)) + text
	}
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	harness.SetHeaders(w, page.headers...)
	if page.name == "login" {
		// A cookie that every visitor gets with the same value would not keep the page from being stored.
		w.Header().Set("Set-Cookie", w.Header().Get("Set-Cookie")+".nonce="+rand.Text())
	}
	page.send(w, r, pad(text, max(page.size, pageSize)), tag)
}

// describe leaves tracking parameters out of the tag: they end up in a page's links, and change nothing else.
func (page resource) describe(r *http.Request) (text, tag string) {
	var query, tracking []string
	for parameter := range strings.SplitSeq(r.URL.RawQuery, "&") {
		switch {
		case page.name == "files" && !strings.HasPrefix(parameter, "s="), parameter == "":
		case isTracking(parameter) && page.name == "member": // A private entry may keep its owner's.
		case isTracking(parameter):
			tracking = append(tracking, parameter)
		default:
			query = append(query, parameter)
		}
	}
	text = line("path", r.URL.EscapedPath()) + line("query", query...) + choosers(r)
	if page.reads != nil {
		text += page.reads(r)
	}
	return text + line("tracking", tracking...), fmt.Sprintf(`"%.6x"`, sha256.Sum256([]byte(text)))
}

// pad adds lines that depend on the text and on their place, so that any range shows where it is from.
func pad(text string, size int) []byte {
	body, mark := []byte(text), sha256.Sum256([]byte(text))
	for len(body) < size {
		body = fmt.Appendf(body, "at %d of %.4x\n", len(body), mark)
	}
	return body[:size]
}

func unpacked(tags string) string { return strings.ReplaceAll(tags, "+packed", "") }

func (page resource) send(w http.ResponseWriter, r *http.Request, body []byte, tag string) {
	switch {
	case page.status != 0:
		harness.Write(w, page.status, string(body))
	case page.streams:
		harness.Send(w, string(body[:pageSize/2]))
		if page.breaks && r.Method != http.MethodHead {
			harness.Die()
		}
		harness.Send(w, string(body[pageSize/2:]))
	default:
		if page.negotiates && accepts(r.Header.Get("Accept-Encoding"), "gzip") {
			var packed bytes.Buffer
			packer := gzip.NewWriter(&packed)
			_, _ = packer.Write(body)
			_ = packer.Close()
			body, tag = packed.Bytes(), strings.TrimSuffix(tag, `"`)+`+packed"`
			w.Header().Set("Content-Encoding", "gzip")
		}
		if page.negotiates {
			// To If-Match, the tag of either coding names the version.
			if want := r.Header.Get("If-Match"); unpacked(want) == unpacked(tag) {
				r.Header.Set("If-Match", tag)
			}
		}
		w.Header().Set("ETag", tag)
		http.ServeContent(w, r, "", modified, bytes.NewReader(body))
	}
}
