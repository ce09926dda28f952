package purge

import (
	"fmt"
	"path"
	"regexp"
	"sort"
	"strings"
)

// People and programs spell one URL in many ways, and a purge must not depend on the way. This file
// makes those spellings equal. It also makes some different URLs equal, such as /a%2Fb and /a/b,
// which costs one needless fetch. So nothing here may be used for a key.

var plainEscapes = plainTable()

// plainTable undoes the escapes of printable ASCII. A space becomes +, as a form writes it.
func plainTable() *strings.Replacer {
	pairs := []string{"%20", "+"}
	for b := '!'; b <= '~'; b++ {
		pairs = append(pairs, fmt.Sprintf("%%%02X", b), string(b))
	}
	return strings.NewReplacer(pairs...)
}

// plain takes text in the form that NormalURL gives, and leaves only the escapes of bytes that cannot be typed.
func plain(text string) string {
	if !strings.Contains(text, "%") {
		return text
	}
	return plainEscapes.Replace(text)
}

var escapeOrNotASCII = regexp.MustCompile(`%[0-9a-fA-F]{2}|[^\x00-\x7f]`)

// URLExpression spells the bytes of a regular expression as a normal URL has them. An escape in it
// then matches its character too.
func URLExpression(expression string) string {
	return escapeOrNotASCII.ReplaceAllStringFunc(expression, eitherSpelling)
}

func eitherSpelling(text string) string {
	escape := NormalURL(text)
	if plain(escape) == escape {
		return escape
	}
	return "(?:" + escape + "|" + regexp.QuoteMeta(plain(escape)) + ")"
}

// FoldPath returns one spelling for the path of a normal URL, whatever it escapes and whatever dot
// segments and double slashes it has.
func FoldPath(url string) string {
	folded := plain(PathOf(url))
	if !strings.Contains(folded, "//") && !strings.Contains(folded, "/.") {
		return folded
	}
	cleaned := path.Clean(folded)
	if strings.HasSuffix(folded, "/") && cleaned != "/" {
		return cleaned + "/"
	}
	return cleaned
}

// Fold is FoldPath for a whole URL. The order of the parameters does not count, nor does a query that is empty.
func Fold(url string) string {
	if !strings.ContainsAny(url, "%?") && !strings.Contains(url, "//") && !strings.Contains(url, "/.") {
		return url
	}
	return FoldPath(url) + foldQuery(url)
}

func foldQuery(url string) string {
	all := parameters(url)
	sort.Strings(all)
	query := ""
	for i, parameter := range all {
		if i == 0 {
			query = "?" + parameter
		} else if parameter != all[i-1] {
			query += "&" + parameter
		}
	}
	return query
}

// parameters takes ; for &, as Traefik does, and leaves out the empty ones.
func parameters(url string) []string {
	_, query, _ := strings.Cut(url, "?")
	// Fields does the work in compiled code. A normal URL has no space of its own.
	return strings.Fields(plain(separators.Replace(query)))
}

var separators = strings.NewReplacer("&", " ", ";", " ")
