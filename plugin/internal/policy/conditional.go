package policy

import (
	"net/http"
	"regexp"
	"strings"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/httpx"
)

// Tags past this many in one condition match nothing.
const maxConditionTags = 128

// Entity tags know no escapes, so field.List cannot split them. Some backends send them unquoted.
var entityTag = regexp.MustCompile(`(?:W/)?"[^"]*"|[^, \t]+`)

// What describes the content that a 304 does not have (RFC 9110, 15.4.5).
var contentFields = []string{
	"Content-Type", "Content-Length", "Content-Encoding", "Content-Language", "Content-Range",
	"Content-Disposition", "Content-Md5", "Content-Digest", "Accept-Ranges",
}

// Precondition evaluates the conditions of a GET or HEAD against a stored 2xx response, in the order
// of RFC 9110, 13.2.2. It returns 304, 412, or 0 to send the response. The tag of any compressed
// copy of etag matches too.
func Precondition(request http.Header, etag, lastModified, date string) int {
	if (len(request["If-Match"]) > 0 || len(request["If-Unmodified-Since"]) > 0) && !unchanged(request, etag, lastModified) {
		return http.StatusPreconditionFailed
	}
	if lines := request["If-None-Match"]; len(lines) > 0 {
		if listsTag(httpx.Join(lines), etag, false) {
			return http.StatusNotModified
		}
		return 0
	}
	if lines := request["If-Modified-Since"]; len(lines) == 1 && notModifiedSince(lines[0], lastModified, date) {
		return http.StatusNotModified
	}
	return 0
}

func unchanged(request http.Header, etag, lastModified string) bool {
	if lines := request["If-Match"]; len(lines) > 0 {
		return listsTag(httpx.Join(lines), etag, true)
	}
	since, valid := httpx.Date(httpx.Join(request["If-Unmodified-Since"]))
	modified, known := httpx.Date(lastModified)
	return !valid || !known || modified <= since
}

// notModifiedSince falls back on Date, as RFC 9111, 4.3.2 asks.
func notModifiedSince(condition, lastModified, date string) bool {
	since, valid := httpx.Date(condition)
	if !valid || condition == lastModified {
		return valid
	}
	modified, known := httpx.Date(lastModified)
	if !known {
		modified, known = httpx.Date(date)
	}
	return known && modified <= since
}

func listsTag(list, etag string, strong bool) bool {
	if list == "*" {
		return true
	}
	if etag == "" || strong && isWeak(etag) {
		return false
	}
	if sameTag(list, etag, strong) {
		return true
	}
	for _, candidate := range entityTag.FindAllString(list, maxConditionTags) {
		if sameTag(candidate, etag, strong) {
			return true
		}
	}
	return false
}

func sameTag(candidate, etag string, strong bool) bool {
	if candidate == etag {
		return true
	}
	if strong && isWeak(candidate) {
		return false
	}
	theirs := opaqueTag(candidate)
	ours := opaqueTag(etag)
	if theirs == ours {
		return true
	}
	for _, coding := range codings {
		if len(theirs) == len(ours)+1+len(coding) && theirs == EncodedETag(ours, coding) {
			return true
		}
	}
	return false
}

// BackendTags rewrites a list of entity tags for the backend, which gave originTag to an entry that
// the cache sends as etag or as one of its compressed copies.
func BackendTags(list, etag, originTag string) string {
	tags := entityTag.FindAllString(list, maxConditionTags)
	changed := false
	for i, tag := range tags {
		if tag != originTag && isWeak(tag) == isWeak(etag) && sameTag(tag, etag, false) {
			tags[i] = originTag
			changed = true
		}
	}
	if !changed {
		return list
	}
	return strings.Join(tags, ", ")
}

var copyTag = regexp.MustCompile(`("[^"]*)-(?:br|zstd|gzip)"`)

// MayBeOurTag reports whether a list holds a tag that the cache may have made from the backend's.
func MayBeOurTag(list string) bool {
	return strings.Contains(list, `W/"`) || copyTag.MatchString(list)
}

// WithPlainTags adds, to each tag that looks like a compressed copy's, the one that it would be made from.
func WithPlainTags(list string) string {
	return copyTag.ReplaceAllString(list, `$0, $1"`)
}

func isWeak(etag string) bool {
	return len(etag) >= 2 && etag[:2] == "W/"
}

func opaqueTag(etag string) string {
	if isWeak(etag) {
		return etag[2:]
	}
	return etag
}

// RangeApplies evaluates If-Range (RFC 9110, 13.1.5). etag is that of the very bytes that the range
// would be cut from: the tag of another coding does not match.
func RangeApplies(request http.Header, etag, lastModified string) bool {
	lines := request["If-Range"]
	if len(lines) == 0 {
		return true
	}
	condition := httpx.Join(lines)
	if since, isDate := httpx.Date(condition); isDate {
		modified, known := httpx.Date(lastModified)
		return known && modified == since
	}
	return etag != "" && condition == etag && !isWeak(etag)
}

// NotModifiedHeader trims a response's header, in place, to that of a 304.
func NotModifiedHeader(header http.Header) {
	for _, name := range contentFields {
		delete(header, name)
	}
}
