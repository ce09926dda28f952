// Package variant says in an operator's words what tells the entries of one path apart.
// It reads the plugin's keys and variants, which are otherwise opaque, and returns no visitor's text.
package variant

import (
	"crypto/sha256"
	"fmt"
	"regexp"
	"strings"

	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

// Kinds of dimension.
const (
	Parameter = "parameter"
	Query     = "query"
	Header    = "header"
	Cookie    = "cookie"
	// VariedCookie is a cookie that counts only because the response has Vary: Cookie.
	VariedCookie = "varied-cookie"
	Label        = "label"
	Visitor      = "visitor"
	Key          = "key"
)

// dimension is one thing in which entries can differ.
type dimension struct{ kind, name string }

type trait struct {
	dimension
	value string
}

var (
	ruleKeyPart = regexp.MustCompile(`(?m)^(header|cookie|body)([^=\n]*)=(.*)$`)
	rewrite     = regexp.MustCompile(`(?m)^(host|prefix|was) (.*)$`)
	plainHTTP   = regexp.MustCompile(`(?m)^(?:http://|scheme="http"$)`)
	rewriteName = map[string]string{"host": "X-Forwarded-Host", "prefix": "X-Forwarded-Prefix", "was": "X-Replaced-Path"}
)

func named(vary, prefix string) string {
	var names []string
	for word := range strings.SplitSeq(vary, "\n") {
		if name, found := strings.CutPrefix(word, prefix); found {
			names = append(names, name)
		}
	}
	return strings.Join(names, "+")
}

// traitsOf leaves out the query.
func traitsOf(entry *pb.Entry) []trait {
	var traits []trait
	for line := range strings.SplitSeq(entry.GetVariant(), "\n") {
		if line == "" {
			continue
		}
		found, known := map[byte]dimension{
			'l': {Label, ""}, 'p': {Visitor, ""}, 'c': {Cookie, ""},
			'h': {Header, named(entry.GetVary(), "h:")}, 'k': {Cookie, named(entry.GetVary(), "c:")},
		}[line[0]]
		if known {
			traits = append(traits, trait{found, line[1:]})
		}
	}
	key := entry.GetSubject().GetKey()
	for _, part := range ruleKeyPart.FindAllStringSubmatch(key, -1) {
		if part[1] == "body" {
			traits = append(traits, trait{dimension{Key, "body"}, part[3]})
		} else {
			traits = append(traits, trait{dimension{part[1], part[2]}, part[3]})
		}
	}
	for _, part := range rewrite.FindAllStringSubmatch(key, -1) {
		traits = append(traits, trait{dimension{Header, rewriteName[part[1]]}, part[2]})
	}
	return traits
}

// Describe returns words such as "Accept-Language #3fa2". Equal values have equal numbers.
func Describe(entry *pb.Entry) []string {
	var words []string
	if plainHTTP.MatchString(entry.GetSubject().GetKey()) {
		words = append(words, "http")
	}
	for _, t := range traitsOf(entry) {
		name := t.name
		switch {
		case t.kind == Label:
			words = append(words, t.value)
			continue
		case t.kind == Visitor:
			name = Visitor
		case t.kind == Cookie && name == "":
			name = "vary cookies"
		case t.kind == Cookie:
			name = "cookie " + name
		}
		sum := sha256.Sum256([]byte(t.value))
		words = append(words, fmt.Sprintf("%s #%x", name, sum[:2]))
	}
	return words
}
