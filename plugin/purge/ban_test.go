package purge

import (
	"strings"
	"testing"
)

func ban(t *testing.T, value string) *Selector {
	t.Helper()
	s := &Selector{Kind: KindBan, Value: value, Site: "a"}
	if err := s.Compile(); err != nil {
		t.Fatal(err)
	}
	return s
}

func TestBansReach(t *testing.T) {
	for value, want := range map[string]string{
		`url ~ x=1$`:                  "page",
		`url ~ /blog/`:                "page ann bob",
		`host ~ ^www\.`:               "page",
		`tags ~ (^|,)po.t(,|$)`:       "page ann",
		`tags ~ ^cart,post$`:          "ann",
		`tags ~ .?`:                   "page ann bob",
		"tags ~ post\nurl ~ ^[^?]+$":  "ann",
		"type ~ image\nurl ~ ^/img/1": "image",
	} {
		s := ban(t, value)
		var reached []string
		for _, subject := range subjects() {
			if s.Matches(subject) {
				reached = append(reached, subject.Key)
			}
		}
		if got := strings.Join(reached, " "); got != want {
			t.Errorf("%q reached %q, want %q", value, got, want)
		}
	}
	scan := NewScan(ban(t, "type ~ ^image/"), 1000)
	if !scan.Confirms(nil, "image/png") || scan.Confirms(nil, "text/html") {
		t.Error("the type does not decide")
	}
}

func TestBadBansNameTheFault(t *testing.T) {
	for value, want := range map[string]string{
		"":                                       "not a test",
		"size ~ 1":                               "not a test",
		"url ~ a\nurl ~ b":                       "repeats one",
		"url ~ (?!a)":                            "look-around",
		"url ~ " + strings.Repeat("a{999}", 99):  "repetitions",
		"url ~ " + strings.Repeat("a", 16<<10+1): "the limit is 16384",
	} {
		s := &Selector{Kind: KindBan, Value: value}
		if err := s.Compile(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.20q: got %v, want an error with %q", value, err, want)
		}
	}
}

func TestABanThatCostsTooMuchWidensWithinItsSite(t *testing.T) {
	other := &Subject{Site: "a", URL: "/other"}
	scan := NewScan(ban(t, "url ~ ^/x"), 100)
	if scan.Reaches(other) {
		t.Fatal("a scan with steps left reached another URL")
	}
	for i := 0; i < 20; i++ {
		scan.Reaches(other)
	}
	if !scan.Reaches(other) || scan.Reaches(&Subject{Site: "b", URL: "/x"}) {
		t.Error("a spent scan must reach all of its site, and nothing else")
	}
	dear := ban(t, "tags ~ x{1000}")
	if dear.Matches(&Subject{Site: "a", Tags: []string{"y"}}) || !dear.Matches(&Subject{Site: "a", Tags: []string{strings.Repeat("y", 9000)}}) {
		t.Error("only the text that is too dear to search must count as a match")
	}
}
