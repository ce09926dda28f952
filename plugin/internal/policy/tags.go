package policy

import (
	"net/http"
	"strings"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/field"
	"github.com/traefik-lscache/traefik-lscache/plugin/purge"
	"github.com/traefik-lscache/traefik-lscache/plugin/reason"
)

// A response past these is refused, not trimmed: an entry that lost a tag would miss its purge.
const (
	maxTags      = 8192
	maxTagBytes  = 1024
	maxTagsBytes = 256 << 10
)

func readTags(header http.Header, v *Verdict) string {
	own := strings.Join(header[liteSpeedTag], ",")
	foreign := surrogateKeys(header)
	if len(own)+len(foreign) > maxTagsBytes {
		return reason.HeadersTooLarge
	}
	seen := map[string]bool{}
	for _, tag := range field.Split(own, ",") {
		name, tied := purge.CutPublic(tag)
		addTag(v, seen, name, tied)
	}
	// The other dialects know no private purge, so their tags always answer to public ones.
	for _, tag := range strings.Fields(strings.ReplaceAll(foreign, ",", " ")) {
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
	lines = append(lines, header["Surrogate-Key"]...)
	lines = append(lines, header["Cache-Tag"]...)
	lines = append(lines, header["Xkey"]...)
	return strings.Join(lines, " ")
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
