package policy

import (
	"net/http"
	"regexp"
	"strings"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/config"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/httpx"
)

// Fields of one connection or one client (RFC 9111, 3.1), and those computed for each reply.
var neverStored = map[string]bool{
	"Connection": true, "Keep-Alive": true, "Proxy-Connection": true, "Te": true, "Trailer": true,
	"Transfer-Encoding": true, "Upgrade": true, "Proxy-Authenticate": true, "Proxy-Authorization": true,
	"Proxy-Authentication-Info": true, "Authentication-Info": true, "Set-Cookie": true,
	"Age": true, "Content-Length": true,
}

// An entry cannot be read or judged again without these, whoever asks to withhold them.
var alwaysStored = map[string]bool{
	"Cache-Control": true, "Cdn-Cache-Control": true, accelExpires: true, "Vary": true, "Content-Encoding": true,
}

// A 304 cannot change what describes the stored bytes (RFC 9111, 3.2).
var neverUpdated = map[string]bool{"Content-Length": true, "Content-Encoding": true, "Content-Range": true}

var (
	// CGI gives "X_LSCache" and "X.LSCache" the same variable as "X-LSCache".
	protocolField = regexp.MustCompile(
		`(?i)^(x[-_.](litespeed|lscache|litemage)($|[-_.])|esi[-_.]|lsc[-_.]cookie$|surrogate[-_.]capability$)`)
	clientVaryField = regexp.MustCompile(`^X-Lscache-Vary-[0-9A-Za-z-]+$`)
)

// StoredHeader returns a copy of the fields to keep, ready to be sent to any client. Its only
// Set-Cookie lines are those that LSC-Cookie asked for. Tags are not in it.
func StoredHeader(x *Exchange) http.Header {
	stored := x.Header.Clone()
	for name, lines := range stored {
		if neverStored[name] || len(lines) == 0 {
			delete(stored, name)
		}
	}
	if x.Header["Connection"] != nil {
		withhold(stored, httpx.Split(httpx.Join(x.Header["Connection"]), ","))
	}
	withhold(stored, controlOf(x.Header["Cache-Control"]).withheld)
	if x.Header["Cdn-Cache-Control"] != nil {
		withhold(stored, controlOf(x.Header["Cdn-Cache-Control"]).withheld)
	}
	ForClient(stored)
	if _, valid := httpx.Date(httpx.First(stored["Date"])); !valid {
		stored["Date"] = []string{httpx.FormatDate(x.RespondedAt)}
	}
	if x.Rule != nil && x.Rule.LastModified && len(stored["Last-Modified"]) == 0 {
		stored["Last-Modified"] = []string{stored["Date"][0]}
	}
	return stored
}

func withhold(stored http.Header, names []string) {
	for _, name := range names {
		if !alwaysStored[http.CanonicalHeaderKey(name)] {
			stored.Del(name)
		}
	}
}

// ForClient removes, in place, what a backend says to the cache alone, and turns LSC-Cookie into
// Set-Cookie. It removes X-LiteSpeed-Cache too, so set that afterwards.
func ForClient(header http.Header) {
	for name := range header {
		if tagFields[name] || len(name) > len(liteSpeedPrefix) && name[:len(liteSpeedPrefix)] == liteSpeedPrefix {
			delete(header, name)
		}
	}
	if len(header["Surrogate-Control"]) > 0 && surrogateESI(header) {
		delete(header, "Surrogate-Control")
	}
	if len(header[liteSpeedCookie]) > 0 {
		replayCookies(header)
	}
}

func replayCookies(header http.Header) {
	for _, cookie := range header[liteSpeedCookie] {
		if cookie != "" && safeCookie(cookie) {
			header.Add("Set-Cookie", cookie)
		}
	}
	delete(header, liteSpeedCookie)
}

// ForBackend removes, in place, a client's copies of the fields that only the cache may send, and
// announces the cache. X-LSCache-Vary-Value and ESI-Referer go too, so set those afterwards.
func ForBackend(header http.Header, s *config.Settings) {
	for name := range header {
		if Reserved(name) {
			delete(header, name)
		}
	}
	Announce(header, s)
}

// Announce is ForBackend for a request that has no Reserved field.
func Announce(header http.Header, s *config.Settings) {
	header["X-Lscache"] = []string{"on"}
	if s.ESI.Enabled {
		header["Surrogate-Capability"] = []string{`lscache="ESI/1.0"`}
	}
	if s.SiteRules != nil {
		header["X-Lscache-Rules"] = []string{s.SiteRules.Digest}
	}
	if len(s.BackendHeaders) > 0 {
		setBackendHeaders(header, s.BackendHeaders)
	}
}

var (
	suspectFirst = byteSet("XxEeLlSs")
	suspectThird = byteSet("LlIiCcRr")
)

func byteSet(members string) []bool {
	set := make([]bool, 256)
	for i := 0; i < len(members); i++ {
		set[members[i]] = true
	}
	return set
}

// Reserved reports whether only the cache may send a field to the backend.
func Reserved(name string) bool {
	// The third letter spares the usual fields the expression: X-L…, Esi…, Lsc…, Sur….
	if len(name) <= 3 || !suspectThird[name[2]] || !suspectFirst[name[0]] || !protocolField.MatchString(name) {
		return false
	}
	return name == "X-Lscache-Vary-Value" || !clientVaryField.MatchString(name)
}

func setBackendHeaders(header http.Header, fixed map[string]string) {
	for name := range header {
		if !strings.ContainsAny(name, "_.") {
			continue
		}
		if _, clashes := fixed[httpx.HeaderAlias(name)]; clashes {
			delete(header, name)
		}
	}
	for name, value := range fixed {
		header[name] = []string{value}
	}
}

// Updated returns a stored header with the fields of a 304 applied (RFC 9111, 3.2). The result goes
// through Decide and StoredHeader again. It has tags only if the 304 repeats them, so the entry
// must keep its old ones as well.
func Updated(stored, notModified http.Header) http.Header {
	updated := stored.Clone()
	delete(updated, "Age")
	delete(updated, "Date")
	for name, lines := range notModified.Clone() {
		if len(lines) > 0 && !neverUpdated[name] {
			updated[name] = lines
		}
	}
	// The tag names the stored bytes. A backend that compresses may spell it otherwise in a 304.
	if len(stored["Etag"]) > 0 {
		updated["Etag"] = []string{stored["Etag"][0]}
	}
	if len(stored["Vary"]) > 0 && len(notModified["Vary"]) > 0 {
		updated["Vary"] = []string{mergedVary(httpx.Join(stored["Vary"]), httpx.Join(notModified["Vary"]))}
	}
	keepFromBrowsersAgain(stored, notModified, updated)
	return updated
}

// mergedVary only widens: the stored body still depends on what it depended on.
func mergedVary(stored, latest string) string {
	var names []string
	seen := map[string]bool{}
	for _, name := range httpx.Split(stored+","+latest, ",") {
		if lower := strings.ToLower(name); !seen[lower] {
			seen[lower] = true
			names = append(names, name)
		}
	}
	return strings.Join(names, ", ")
}
