package config

import (
	"math/rand"
	"net/http"
	"strings"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/plugin/textfile"
)

func allows(t *testing.T, lines []string, response http.Header) bool {
	t.Helper()
	criteria, err := ParseCriteria(lines)
	if err != nil {
		t.Fatalf("%q: %v", lines, err)
	}
	return criteria.Allows(http.Header{"User-Agent": {"Video Player/1"}}, "www.example.com", response, "10.0.3.4")
}

func TestCriteria(t *testing.T) {
	response := http.Header{"Content-Type": {"text/html"}, "Content-Length": {"1000"}}
	for text, want := range map[string]bool{
		"": true, "include Host other.test": true,
		"exclude User-Agent *": false, "exclude X-Absent *": true, "EXCLUDE user-agent: video player # phones": false,
		"exclude Content-Type text": false, "exclude Content-Type video": true,
		"exclude Content-Length <1000": true, "exclude Content-Length <= 1000": false, "exclude Content-Length <1k": false,
		"exclude Content-Length >999": false, "exclude Content-Length >1000": true, "exclude Content-Length 1000": false,
		"exclude Client-IP 10.0.0.0/16": false, "exclude Client-IP 127.0.0.1": true, "exclude Client-IP *": false,
		"exclude Host *|include Host example.com": true, "exclude Host *|include Host example.org": false,
		"include User-Agent Player|exclude User-Agent *": true,
	} {
		if allows(t, strings.Split(text, "|"), response) != want {
			t.Errorf("%s: allowed is %v", text, !want)
		}
	}
}

func TestContentLengthMeansTheWholeObject(t *testing.T) {
	small := []string{"exclude Content-Length <1000"}
	if !allows(t, small, http.Header{"Content-Length": {"10"}, "Content-Range": {"bytes 0-9/5000"}}) {
		t.Error("a small part of a large object was excluded")
	}
	if !allows(t, small, http.Header{}) {
		t.Error("an object of unknown length was excluded")
	}
}

func TestARefusalBeforeTheResponseIsFinal(t *testing.T) {
	random := rand.New(rand.NewSource(1))
	tests := []string{"Host *", "Host other", "User-Agent Player", "Content-Type text", "Content-Type video", "Content-Length >5", "Client-IP ::1"}
	refusals := 0
	for i := 0; i < 500; i++ {
		var lines []string
		for n := 0; n < 3; n++ {
			lines = append(lines, []string{"include ", "exclude "}[random.Intn(2)]+tests[random.Intn(len(tests))])
		}
		if allows(t, lines, nil) {
			continue
		}
		refusals++
		if allows(t, lines, http.Header{"Content-Type": {"video/mp4"}, "Content-Length": {"9"}}) {
			t.Fatalf("%q refused the request but allow its response", lines)
		}
	}
	if refusals == 0 {
		t.Error("nothing was refused before its response")
	}
}

func TestCriteriaInlineAndFromAFile(t *testing.T) {
	for _, keys := range []string{
		`"criteria": ["exclude Host *", "include Accept a, b"]`,
		`"criteria": "exclude Host *, include Accept a, b"`,
		`"criteria": "exclude Host *\ninclude Accept a, b\n"`,
		`"criteria": "exclude Host *", "criteriaFile": ` + saved(t, "\ufeff# ours\r\n\r\n  include\tAccept  a,\u00a0b \r\n"),
	} {
		criteria := resolve(t, `{"backgroundFill": {`+keys+`}}`).BackgroundFill.Criteria
		if !criteria.Allows(http.Header{"Accept": {"a, b"}}, "h", http.Header{}, "") || criteria.Allows(http.Header{"Accept": {"a"}}, "h", http.Header{}, "") {
			t.Errorf("%s was misread", keys)
		}
	}
}

func TestWrongCriteriaNameTheirLine(t *testing.T) {
	for line, want := range map[string]string{
		"exclude Host":               "criteriaFile: line 2: expected include or exclude, a header name and a value",
		"exclude User-Agent Caf\xe9": "save the file as UTF-8",
		"exlude Host *":              "did you mean exclude?",
		"exclude Client-IP home":     "not an IP address",
		"exclude Content-Length <x":  "not a size",
		"exclude Content-Length <>1": "not a comparison",
		"exclude (Host) a":           "not a header name",
	} {
		expectError(t, `{"backgroundFill.criteriaFile": `+saved(t, "# first\n"+line)+`}`, want)
	}
}

func FuzzCriteria(f *testing.F) {
	f.Add("exclude Content-Length <1k\ninclude Client-IP 10.0.0.0/8 # office", "12")
	f.Fuzz(func(t *testing.T, file, length string) {
		text, err := textfile.Decode([]byte(file))
		if err != nil {
			return
		}
		criteria, err := ParseCriteria(textfile.Lines(text))
		if err == nil && !criteria.Allows(nil, "h", nil, "::1") && criteria.Allows(nil, "h", http.Header{"Content-Length": {length}}, "::1") {
			t.Errorf("%q refused the request but allows its response", file)
		}
	})
}
