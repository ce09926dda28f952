package policy

import (
	"encoding/json"
	"math/rand"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"
	"time"
)

const jsonType = "application/json"

func postMayMutate(target, contentType, body string) bool {
	req := httptest.NewRequest(http.MethodPost, target, http.NoBody)
	req.Header.Set("Content-Type", contentType)
	return MayMutate(req, []byte(body))
}

func asJSON(document string) string {
	body, _ := json.Marshal(map[string]string{"query": document})
	return string(body)
}

// checkDocument sends a document in each way that there is.
func checkDocument(t *testing.T, document string, want bool) {
	t.Helper()
	form := "query=" + url.QueryEscape(document)
	for way, got := range map[string]bool{
		"JSON":  postMayMutate("/api", jsonType, asJSON(document)),
		"batch": postMayMutate("/api", jsonType, "["+asJSON("{a}")+","+asJSON(document)+"]"),
		"bare":  postMayMutate("/api", "application/graphql", document),
		"form":  postMayMutate("/graphql", "application/x-www-form-urlencoded", form),
		"GET":   MayMutate(httptest.NewRequest(http.MethodGet, "/api?a=1&"+form, http.NoBody), nil),
	} {
		if got != want {
			t.Errorf("%.200q as %s: got %v", document, way, got)
		}
	}
}

func TestGraphQLDocuments(t *testing.T) {
	for document, want := range map[string]bool{
		"mutation { like }":                              true,
		"\ufeff,\n# {\nmutation{like}":                   true,
		"mutation Like($a: In = {b: 1}) @x { like }":     true,
		"query A { a } mutation B { b }":                 true,
		"fragment F on T { a } mutation { ...F }":        true,
		`{ a(b: "}\" #") } mutation { b }`:               true,
		`{ a(b: """ " \""" { """) } mutation { b }`:      true,
		"subscription { news }":                          true,
		`{ a(b: "open) mutation }`:                       true,
		"{ mutation " + strings.Repeat("a ", 5000) + "}": true,

		"{ a }":                                false,
		"{ gene { mutation { name } } }":       false,
		"query Mutations { mutationCount }":    false,
		"query A($mutation: ID) { a }":         false,
		`{ search(text: "} mutation {") }`:     false,
		"# mutation {\n{ subscription { a } }": false,
	} {
		checkDocument(t, document, want)
	}
}

func TestGraphQLInDoubtIsNotCached(t *testing.T) {
	const persisted = `{"extensions":{"persistedQuery":{"sha256Hash":"ab"}}}`
	for _, c := range []struct {
		target, contentType, body string
		want                      bool
	}{
		{"/api", jsonType, persisted, true},
		{"/api", jsonType, `{"operationName":"Like"}`, true},
		{"/api", jsonType, "\xef\xbb\xbf " + `{"Query":"\u006dutation{a}"}`, true},
		{"/api", "text/plain", asJSON("mutation{a}"), true},
		{"/api", "", "mutation{a}", true},
		{"/api?%71uery=mutation{a(b:%22100%%22)};", jsonType, "{}", true},
		{"/graphql", jsonType, `{"id":"12"}`, true},
		{"/graphql", jsonType, `[{"query":"{a}"},{"id":"12"}]`, true},
		{"/graphql", jsonType, `{"query":"{a}"`, true},
		{"/v1/gql", "multipart/form-data; boundary=b", "--b\r\n", true},

		{"/graphql", jsonType, `{"operationName":"A","query":"query A{a}","variables":{"text":"mutation{"}}`, false},
		{"/search", jsonType, `{"query":{"match":{"title":"mutation"}}}`, false},
		{"/search", jsonType, `{"id":"12","query":"gene mutation"}`, false},
		{"/search", "application/x-www-form-urlencoded", "query=mutation", false},
		{"/search", "text/plain", "anything", false},
	} {
		if got := postMayMutate(c.target, c.contentType, c.body); got != c.want {
			t.Errorf("%+v: got %v", c, got)
		}
	}
}

func TestAnswerToAMutationInTheURLIsNeverStored(t *testing.T) {
	for query, want := range map[string][2]string{
		"query=mutation%7Ba%7D":                {"mutation", "mutation"},
		"extensions=%7B%22persistedQuery%22:1": {"mutation", "60"},
		"id=12":                                {"mutation", "60"},
		"query=%7Ba%7D&operationName=A":        {"60", "60"},
		"query=mutation":                       {"60", "60"},
	} {
		expectAt(t, "/graphql?"+query, map[string]string{"": want[0], "CC: max-age=9": want[1]})
	}
	expectAt(t, "/product?id=12", map[string]string{"": "60"})
}

func expectAt(t *testing.T, target string, cases map[string]string) {
	t.Helper()
	expect(t, func(x *Exchange) {
		x.Request = httptest.NewRequest(http.MethodGet, target, http.NoBody)
		x.Rule = rule(time.Minute)
	}, cases)
}

// Whatever well-formed definitions stand around it, a mutation is found, and none is seen where there is none.
func TestMutationIsFoundAmongOtherDefinitions(t *testing.T) {
	random := rand.New(rand.NewSource(1))
	reads := []string{
		"{ mutation }", `query Q($a: S = "mutation {") { a }`, "# mutation \" {\n", `{ a(b: """}"mutation""") }`, " , ", `fragment F on T { a(b: "\\") }`,
	}
	for i := 0; i < 100; i++ {
		before, after := "{a}", ""
		for n := random.Intn(4); n > 0; n-- {
			before += reads[random.Intn(len(reads))]
			after += reads[random.Intn(len(reads))]
		}
		checkDocument(t, before+after, false)
		checkDocument(t, before+"mutation{b}"+after, true)
	}
}

func FuzzMayMutate(f *testing.F) {
	f.Add(`[{"query":"{ a(b: \"\"\"}\"\"\") }"}]`)
	f.Fuzz(func(t *testing.T, text string) {
		postMayMutate("/api", jsonType, text)
		if !postMayMutate("/api", jsonType, asJSON("mutation { a } "+text)) {
			t.Errorf("%q hides the mutation before it", text)
		}
	})
}
