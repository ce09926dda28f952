package differential

import (
	"fmt"
	"maps"
	"net/http"
	"net/http/httptest"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
)

// The cache may make these differences, and no other. The code below cites them by number.
//
// To any response:
//  1. It adds its own headers, and takes off those that speak to it.
//  2. It may use another coding that the visitor accepts, with the Vary that goes with it.
//
// To a response of a kind that can be stored, and with sliceSize to that of any GET or HEAD:
//  3. It may add Accept-Ranges, and weaken or extend the ETag. A tag that it has weakened
//     fails a GET's If-Match.
//  4. It writes its own 304, 412 and 416, and may answer conditions and ranges that the backend ignores.
//     A HEAD may lack the length until the body is stored.
//  5. It may ignore the range of a HEAD, and that of an If-Range with a tag of its own. If it cannot
//     store what it fetched to be stored, it may ignore If-None-Match and If-Modified-Since.
//  6. The backend may be asked in another form, and more or less often. So a HEAD may get the
//     redirect of a GET, where a middleware behind the cache has another for each.
//  7. It aborts a broken body that Traefik alone ends as if it were whole. With buffering, that is a 5xx.
//  8. A visitor may get the page for the same request without the parameters in dropQuery, or, on a
//     hit or from a guest's fetch, without a header or cookie that only CGI takes for one that the page varies on.
//  9. A guard behind it is not asked on a hit (see episode.admitted).
//
// And contentType works only in front of it (see newEpisode).

// difference says how the two sides disagree. Its topic is the same for the same fault.
type difference struct {
	topic, detail string
	with, without answer
}

func (d *difference) String() string {
	side := func(a answer) string {
		return fmt.Sprintf("%d, error %v; the backend got %q", a.Code, a.Err, a.received)
	}
	return fmt.Sprintf("  %s: %s\n  with the cache: %s; Cache-Status: %s\n  without it:     %s",
		d.topic, d.detail, side(d.with), d.with.Header.Get("Cache-Status"), side(d.without))
}

func (s step) isRead() bool { return s.method == http.MethodGet || s.method == http.MethodHead }

// whole is the plain GET for what a step is about.
func (s step) whole() step {
	s = s.without(conditionsAndRange...)
	s.method, s.body, s.late = http.MethodGet, "", false
	return s
}

func (s step) withoutTracking() step {
	path, query, _ := strings.Cut(s.target, "?")
	if !slices.Contains(tracked, "?"+query) {
		return s
	}
	kept := slices.DeleteFunc(strings.FieldsFunc(query, func(r rune) bool { return r == '&' || r == ';' }), isTracking)
	s.target = strings.TrimSuffix(path+"?"+strings.Join(kept, "&"), "?")
	return s
}

func (s step) withoutAliases() step {
	for _, cookie := range aliasCookies {
		s = s.replace(cookie+"; ", "").without("Cookie: " + cookie)
	}
	return s.without(aliasHeaders...)
}

// compare sends a step to both sides.
func (r *rig) compare(e episode, host string, s step) *difference {
	if s.late {
		r.scenario.Advance(11 * time.Minute)
	}
	control := func(s step) answer { return r.send(e.chain.control(), host, s) }
	var given, backends answer
	if s.has(givenTag) || s.has(backendTag) {
		backends = control(s.whole())
	}
	if s.has(givenTag) {
		given = r.send(e.chain, host, s.whole())
	}
	sent, controlled := s.withTags(given, backends), s.withTags(backends, backends)
	with := r.send(e.chain, host, sent)
	r.requests++
	if with.Says("hit") {
		r.protocolHits[s.protocol]++
		r.settingsHits[e.chain.cache]++
	}

	found := e.judge(sent, controlled, with, control)
	plainer := controlled // 8
	if with.Says("hit") || with.Says("collapsed") || (e.chain.cache == "preset" && with.Says("stored")) {
		plainer = plainer.withoutAliases()
	}
	if e.chain.cache == "preset" && !e.resource.neverStored {
		plainer = plainer.withoutTracking()
	}
	if found != nil && e.judge(sent, plainer, with, control) == nil {
		return nil
	}
	return found
}

func (e episode) judge(sent, controlled step, with answer, control func(step) answer) *difference {
	without := control(controlled)
	cached := sent.isRead() && (!e.resource.neverStored || e.chain.cache == "slices")
	topic, detail := differ(sent, with, without, cached)
	if topic == "" && !cached && !e.askedAlike(sent, controlled, with.received, without.received) { // 6
		topic, detail = "the backend's requests", "they must be the visitor's own, once"
	}
	if topic == "" || cached && e.excuses(sent, controlled, with, control) {
		return nil
	}
	return &difference{topic, detail, with, without}
}

func (e episode) askedAlike(sent, controlled step, with, without []string) bool {
	if !e.resource.neverStored || e.chain.cache == "slices" {
		// A fill for an earlier step may come late.
		with = slices.DeleteFunc(slices.Clone(with), func(request string) bool { return strings.HasPrefix(request, http.MethodGet) })
	}
	if !slices.Equal(sent.headers, controlled.headers) {
		return len(with) == len(without) // The tags differ (3). The status has shown whether the backend knew its own.
	}
	return slices.Equal(with, without)
}

func (e episode) excuses(sent, controlled step, with answer, control func(step) answer) bool {
	var ignorable []string // 5
	if sent.method == http.MethodHead || sent.header("If-Range") != controlled.header("If-Range") {
		ignorable = append(ignorable, "Range")
	}
	if !with.Says("hit") && !with.Says("stored") {
		ignorable = append(ignorable, "If-None-Match", "If-Modified-Since")
	}
	agreesWithout := func(names ...string) bool {
		topic, _ := differ(sent, with, control(controlled.without(names...)), true)
		return topic == ""
	}
	return e.resource.breaks && (with.Err != nil || e.chain.neighbour.name == "buffering" && with.Code >= http.StatusInternalServerError) || // 7
		with.Code == http.StatusPreconditionFailed && strings.HasPrefix(sent.header("If-Match"), "W/") || // 3
		sent.method == http.MethodHead && with.Code == http.StatusFound && control(controlled.whole()).Code == http.StatusFound || // 6
		e.resource.streams && answersForTheBackend(sent, with, control(controlled.whole())) || // 4
		slices.ContainsFunc(ignorable, func(name string) bool { return agreesWithout(name) }) || agreesWithout(ignorable...)
}

// answersForTheBackend reports whether a server that has this whole body, and no validator, could have answered so.
func answersForTheBackend(s step, got, whole answer) bool {
	request := httptest.NewRequest(s.method, "/", nil)
	for _, name := range conditionsAndRange {
		if value := s.header(name); value != "" {
			request.Header.Set(name, value)
		}
	}
	recorder := httptest.NewRecorder()
	http.ServeContent(recorder, request, "", time.Time{}, strings.NewReader(whole.content))
	want, _ := decode(&harness.Reply{Code: recorder.Code, Header: recorder.Header(), Text: recorder.Body.String()})
	return got.Err == nil && got.Code == recorder.Code && got.Code != http.StatusOK && (got.Code != http.StatusPartialContent || got.content == want)
}

func differ(s step, with, without answer, cached bool) (topic, detail string) {
	switch coding := with.Header.Get("Content-Encoding"); {
	case with.Err != nil && without.Err != nil:
		return "", ""
	case with.Err != nil || without.Err != nil:
		return "the end of the body", "only one side is whole"
	case with.Code != without.Code:
		return fmt.Sprintf("status %d for %d", with.Code, without.Code), fmt.Sprintf("%.100q", with.content)
	case coding != without.Header.Get("Content-Encoding") && coding != "" && !accepts(s.header("Accept-Encoding"), coding): // 2
		return "the coding", coding + " was not accepted"
	case coding != "" && with.Code == http.StatusOK && !strings.Contains(strings.Join(with.Header["Vary"], ","), "Accept-Encoding"):
		return "the coding", coding + " is not declared in Vary"
	}
	ours, theirs := meaningful(with, cached), meaningful(without, cached)
	// Traefik's compress gives a HEAD of unknown length the length 0.
	if length := without.Header.Get("Content-Length"); s.method == http.MethodHead && with.Code == http.StatusOK && length != "" && length != "0" &&
		with.Header.Get("Content-Encoding")+without.Header.Get("Content-Encoding") == "" &&
		(with.Header.Get("Content-Length") != "" || !cached || with.Says("detail=memory")) { // 4
		ours["Content-Length"], theirs["Content-Length"] = with.Header.Get("Content-Length"), length
	}
	isOwn := cached && slices.Contains([]int{http.StatusNotModified, http.StatusPreconditionFailed, http.StatusRequestedRangeNotSatisfiable}, with.Code) // 4
	if !isOwn && with.content != without.content {
		return "the body", firstDifference(with.content, without.content)
	}
	for _, name := range slices.Concat(slices.Sorted(maps.Keys(ours)), slices.Sorted(maps.Keys(theirs))) {
		if ours[name] != theirs[name] && (!isOwn || name == "Content-Range") {
			return "the header " + name, fmt.Sprintf("%q for %q", with.Header[name], without.Header[name])
		}
	}
	return "", ""
}

func accepts(offers, coding string) bool {
	return strings.Contains(offers, coding) && !strings.HasSuffix(offers, coding+";q=0")
}

var (
	ownHeaders = regexp.MustCompile(`^(Cache-Status|Age|X-Litespeed-.*)$`) // 1
	// These differ between any two replies, or belong to the framing and the coding.
	incidentalHeaders = []string{"Date", "Content-Length", "Content-Encoding"}
	incidentalValues  = regexp.MustCompile(`(boundary|nonce|opaque)=[^,;]*`)
	tagAdditions      = regexp.MustCompile(`^W/|-(gzip|br|zstd)\b|\+packed`)
)

func meaningful(a answer, cached bool) map[string]string {
	headers := map[string]string{}
	for name, values := range a.Header {
		if !ownHeaders.MatchString(name) && !slices.Contains(incidentalHeaders, name) {
			headers[name] = incidentalValues.ReplaceAllString(strings.Join(values, ", "), "")
		}
	}
	varied := strings.Fields(strings.ReplaceAll(headers["Vary"], ",", " "))
	if cached { // 3
		delete(headers, "Accept-Ranges")
		headers["Etag"] = tagAdditions.ReplaceAllString(headers["Etag"], "")
	}
	varied = slices.DeleteFunc(varied, func(name string) bool { return name == "Accept-Encoding" }) // 2
	slices.Sort(varied)
	headers["Vary"] = strings.Join(slices.Compact(varied), ", ")
	return headers
}

func firstDifference(got, want string) string {
	gotLines, wantLines := append(strings.Split(got, "\n"), "(the end)"), append(strings.Split(want, "\n"), "(the end)")
	i := 0
	for gotLines[i] == wantLines[i] {
		i++
	}
	return fmt.Sprintf("line %d is %.100q for %.100q", i+1, gotLines[i], wantLines[i])
}
