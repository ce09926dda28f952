package purgeform

import (
	"net/http"
	"strings"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/plugin/purge"
)

func TestATargetIsReadAsEachPatternThatItMayBe(t *testing.T) {
	for request, want := range map[string]string{
		"PURGE /Tea_(meal)":            "",
		"PURGE /s?a[]=1&fonts=b%7Cc":   "",
		"PURGE /c++":                   "",
		"PURGE /*":                     "ALL",
		"PURGE /.*":                    "ALL",
		"PURGE /dir/%2A":               "/dir/...",
		"PURGE /*.css":                 "/*.css",
		"PURGE /page?x=.*":             "/page?x=... <url ~ /page?x=.*>",
		"PURGE /(a%7Cb)/":              "<url ~ /(a|b)/>",
		"PURGE /post/[0-9]+$":          "<url ~ /post/[0-9]+$>",
		"PURGE /souin-api/souin/flush": "ALL",
		"PURGE /souin-api/souin/a":     "refused",
		"PURGE /(a%7Cb":                "refused",
		"BAN /":                        "ALL",
		"BAN /media":                   "<url ~ /media>",
	} {
		method, uri, _ := strings.Cut(request, " ")
		selectors, err := OfTarget(uri, method == "BAN", http.Header{})
		got := inWords(selectors)
		if err != nil {
			got = "refused"
		}
		if got != want {
			t.Errorf("%s: got %q, want %q", request, got, want)
		}
	}
	if selectors, err := OfTarget("/a/*", true, http.Header{"X-Purge-Method": {"Exact"}}); len(selectors) > 0 || err != nil {
		t.Errorf("an exact URL came to %q and %v", inWords(selectors), err)
	}
}

func TestATagIsReadAsEachPatternThatItMayBe(t *testing.T) {
	for tag, want := range map[string]bool{
		"post-7": false, `App\Post`: false, "page-*": false, `^post-\d$`: false,
		"*": true, "post-*": true, "post-.*": true, "a|post-71": true, `^post-\d+$`: true, "(x|post)-71": true,
	} {
		selectors, err := OfLookalikes(purge.OfTags([]string{tag}, false))
		if got := reaches(selectors, []string{"nav", "post-71"}); got != want || err != nil {
			t.Errorf("%s: got %v and %v", tag, got, err)
		}
	}
}

func TestUnreadKnowsAHeaderThatSelectsFromOneThatDoesNot(t *testing.T) {
	for names, refused := range map[string]bool{
		"X-Purge-Url X-Purge-Regex X-Ban-Host X-Invalidate X-Shop-Tags X-Cache-Key Surrogate-Keys X-Urls X-Flush-All": true,
		"X-Purge-Key X-Purge-Token Fastly-Soft-Purge X-Datadog-Tags X-Forwarded-Prefix X-Forwarded-Uri Remote-Groups": false,
		"Cache-Control X-Api-Key Etag Xkey X-Litespeed-Purge X-Host X-Replaced-Path Baggage":                          false,
	} {
		for _, name := range strings.Fields(names) {
			if err := Unread(&http.Request{Header: http.Header{name: {"a"}}}); (err != nil) != refused {
				t.Errorf("%s: got %v", name, err)
			}
		}
	}
	if Unread(&http.Request{Header: http.Header{}, ContentLength: 9}) == nil {
		t.Error("a body passes unread")
	}
}

// Whatever a target or a tag looks like, it comes to selectors that the agent takes.
func FuzzLookalikes(f *testing.F) {
	f.Add(`/a/(b|c)/.*\.css$`, true)
	f.Add("/*[", false)
	f.Fuzz(func(t *testing.T, text string, banning bool) {
		ofTarget, _ := OfTarget(purge.NormalURL("/"+text), banning, http.Header{})
		ofTags, _ := OfLookalikes(purge.OfTags(purge.Words(text), false))
		for _, s := range append(ofTarget, ofTags...) {
			if err := s.Compile(); err != nil {
				t.Fatalf("the selector %+v is of no use: %v", s, err)
			}
		}
	})
}
