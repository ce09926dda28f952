package policy

import (
	"net/http"
	"regexp"
	"strings"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/httpx"
	"github.com/traefik-lscache/traefik-lscache/plugin/purge"
	"github.com/traefik-lscache/traefik-lscache/plugin/reason"
)

// A response past these is refused, not trimmed: an entry that lost a tag would miss its purge.
const (
	maxTags      = 8192
	maxTagBytes  = 1024
	maxTagsBytes = 256 << 10
)

const (
	cacheGroups       = "Cache-Groups"
	groupInvalidation = "Cache-Group-Invalidation"
)

// The fields in which other caches take tags. Applications part them by commas, spaces or both.
var foreignTagFields = []string{
	"Surrogate-Key", "Cache-Tag", "Xkey", "Cache-Tags", "X-Cache-Tags", "X-Magento-Tags", "Purge-Cache-Tags",
}

// tagFields are for the cache alone, and are neither stored nor sent on.
var tagFields = tagFieldSet()

func tagFieldSet() map[string]bool {
	set := map[string]bool{LiteSpeedTag: true, cacheGroups: true, groupInvalidation: true}
	for _, name := range foreignTagFields {
		set[name] = true
	}
	return set
}

func readTags(header http.Header, v *Verdict) string {
	liteSpeed := strings.Join(header[LiteSpeedTag], ",")
	foreign := surrogateKeys(header)
	groups := httpx.Join(header[cacheGroups])
	if len(liteSpeed)+len(foreign)+len(groups) > maxTagsBytes {
		return reason.HeadersTooLarge
	}
	seen := map[string]bool{}
	for _, tag := range httpx.Split(liteSpeed, ",") {
		name, tied := purge.CutPublic(tag)
		addTag(v, seen, name, tied)
	}
	// The other dialects know no private purge, so their tags always answer to public ones.
	for _, tag := range append(purge.Words(foreign), groupsIn(groups)...) {
		name, _ := purge.CutPublic(tag)
		addTag(v, seen, name, true)
	}
	if len(v.Tags) > maxTags || longestOf(v.Tags) > maxTagBytes {
		return reason.HeadersTooLarge
	}
	return ""
}

func surrogateKeys(header http.Header) string {
	var lines []string
	for _, name := range foreignTagFields {
		if len(header[name]) > 0 {
			lines = append(lines, header[name]...)
		}
	}
	return strings.Join(lines, " ")
}

var groupName = regexp.MustCompile(`^(?:"(?:[^"\\]|\\.)*"|[^;]*)`)

// groupsIn reads a list of strings (RFC 9875, 2), without their parameters. A strict reader would
// ignore the whole field for one missing quote, and its pages would then outlive their purge.
func groupsIn(text string) []string {
	if text == "" {
		return nil
	}
	var groups []string
	for _, member := range httpx.List(text) {
		if name := httpx.Unquote(httpx.Trim(groupName.FindString(member))); name != "" {
			groups = append(groups, name)
		}
	}
	return groups
}

// InvalidatedGroups returns the purge that a response asks for in Cache-Group-Invalidation, which
// counts only after an unsafe method (RFC 9875, 3). Past the limits of a purge, that is of everything.
func InvalidatedGroups(method string, header http.Header) []*purge.Selector {
	if len(header[groupInvalidation]) == 0 || safeMethods[method] {
		return nil
	}
	text := httpx.Join(header[groupInvalidation])
	if len(text) > purge.MaxBytes {
		return []*purge.Selector{{Kind: purge.KindAll}}
	}
	return purge.OfTags(groupsIn(text), false)
}

func addTag(v *Verdict, seen map[string]bool, name string, tied bool) {
	tag := purge.NormalTag(name)
	if tied && v.Private {
		tag = purge.PublicPrefix + tag
	}
	if name != "" && !seen[tag] {
		seen[tag] = true
		v.Tags = append(v.Tags, tag)
	}
}

func longestOf(texts []string) int {
	longest := 0
	for _, text := range texts {
		if len(text) > longest {
			longest = len(text)
		}
	}
	return longest
}
