package policy

import (
	"bytes"
	"encoding/json"
	"net/http"
	"net/url"
	"regexp"
	"strings"
)

// GraphQL sends reads and writes with one method to one URL, so only the document tells them apart.

// A longer document that has the word "mutation" in it is taken for one.
const maxGraphQLTokens = 4096

var (
	graphQLAddress = regexp.MustCompile(`(?i)graphql|/gql\b`)
	// These name an operation whose text the server has, and the request need not show.
	storedOperation = regexp.MustCompile(`(?i)persistedQuery|\boperationName\b`)
	// At a GraphQL address, these do too. Elsewhere they are common names for other things.
	operationParameter = regexp.MustCompile(`(?i)(^|&)(id|hash|extensions|operationName|(operation|document|doc|query)_?(id|hash))=`)
	// A subscription must reach the backend just as a mutation must.
	writingWord = regexp.MustCompile(`(?i)mutation|subscription`)
	// Block strings, strings and comments are tokens too, so that what they hold does not count.
	graphQLToken = regexp.MustCompile(`(?s)"""(?:\\"""|.)*?"""|"(?:\\.|[^"\\\r\n])*"|#[^\r\n]*|["{}()]|\w+`)

	// The parameter "query", with any of its letters escaped.
	queryParameter = regexp.MustCompile(`(?i)(?:^|&)(?:q|%[57]1)(?:u|%[57]5)(?:e|%[46]5)(?:r|%[57]2)(?:y|%[57]9)=([^&]+)`)

	byteOrderMark = []byte("\xef\xbb\xbf")
)

// MayMutate reports whether a request is a GraphQL mutation, or is GraphQL in a body that cannot be shown to
// only read. body is nil for a GET. Such a request must reach the backend each time.
func MayMutate(req *http.Request, body []byte) bool {
	if req.URL.RawQuery != "" && anyMutates(queriesIn(req.URL.RawQuery)) {
		return true
	}
	if req.Method == http.MethodGet || req.Method == http.MethodHead {
		return false
	}
	documents, complete := documentsIn(bytes.TrimSpace(bytes.TrimPrefix(body, byteOrderMark)), req.Header.Get("Content-Type"))
	if anyMutates(documents) {
		return true
	}
	if complete && req.Header.Get("Content-Encoding") == "" {
		return false
	}
	return graphQLAddress.MatchString(req.URL.Path+" "+req.Header.Get("Content-Type")) ||
		storedOperation.Match(body) || storedOperation.MatchString(req.URL.RawQuery)
}

// urlMayMutate keeps the answer to a mutation in a URL from being stored, so that no hit has to look for one.
func urlMayMutate(x *Exchange) bool {
	query := x.Request.URL.RawQuery
	queries := queriesIn(query)
	if anyMutates(queries) {
		return true
	}
	// A server should refuse a mutation by GET, but not all do. Where the URL does not show the operation,
	// only a lifetime from the backend itself says that it was a read.
	hidden := len(queries) == 0 && x.Request.ContentLength == 0 &&
		(strings.Contains(query, "persistedQuery") || graphQLAddress.MatchString(x.Request.URL.Path) && operationParameter.MatchString(query))
	return hidden && len(x.Header[LiteSpeedControl]) == 0 && explicitLifetime(x, standardControl(x.Header)) == unset
}

// documentsIn returns what a server could take for GraphQL documents, and whether each operation has shown one.
func documentsIn(body []byte, contentType string) ([]string, bool) {
	var decoded interface{}
	if json.Unmarshal(body, &decoded) == nil {
		return documentsInJSON(decoded)
	}
	text, kind := string(body), strings.ToLower(contentType)
	if strings.HasPrefix(kind, "application/graphql") && !strings.Contains(kind, "json") {
		return []string{text}, true
	}
	if queries := queriesIn(text); len(queries) > 0 && strings.HasPrefix(kind, "application/x-www-form-urlencoded") {
		return queries, true
	}
	// Servers are lenient about the type, so this may be a form, a bare document, or hold one as a part.
	return append(queriesIn(text), text), false
}

// documentsInJSON reads one operation or a batch.
func documentsInJSON(decoded interface{}) ([]string, bool) {
	batch, isBatch := decoded.([]interface{})
	if !isBatch {
		batch = []interface{}{decoded}
	}
	var documents []string
	complete := len(batch) > 0
	for _, item := range batch {
		before := len(documents)
		operation, _ := item.(map[string]interface{})
		for name, value := range operation {
			if text, _ := value.(string); text != "" && strings.EqualFold(name, "query") {
				documents = append(documents, text)
			}
		}
		complete = complete && len(documents) > before
	}
	return documents, complete
}

// queriesIn returns the values of a form's "query". url.ParseQuery would leave out one with a semicolon or a bad escape.
func queriesIn(form string) []string {
	var queries []string
	for _, match := range queryParameter.FindAllStringSubmatch(form, -1) {
		queries = append(queries, unescaped(match[1]))
	}
	return queries
}

var strayPercent = regexp.MustCompile(`%([0-9A-Fa-f]{2})|%`)

// unescaped keeps a % that starts no escape, as most servers do.
func unescaped(text string) string {
	plain, err := url.QueryUnescape(text)
	if err == nil {
		return plain
	}
	plain, _ = url.QueryUnescape(strayPercent.ReplaceAllStringFunc(text, escapeIfStray))
	return plain
}

func escapeIfStray(match string) string {
	if match == "%" {
		return "%25"
	}
	return match
}

func anyMutates(documents []string) bool {
	for _, document := range documents {
		if strings.Contains(document, "{") && writingWord.MatchString(document) && mutates(document) {
			return true
		}
	}
	return false
}

// mutates looks for the keyword outside all brackets, where it can only start an operation or name one. It does not
// ask which operation of several is chosen, and it takes a document that it cannot read for a mutation.
func mutates(document string) bool {
	tokens := graphQLToken.FindAllString(document, maxGraphQLTokens)
	depth := 0
	for _, token := range tokens {
		switch token {
		case "{", "(":
			depth++
		case "}", ")":
			depth--
		}
		if depth < 0 || token == `"` || depth == 0 && (strings.EqualFold(token, "mutation") || strings.EqualFold(token, "subscription")) {
			return true
		}
	}
	return depth != 0 || len(tokens) == maxGraphQLTokens
}
