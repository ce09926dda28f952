package view

import (
	"encoding/json"
	"fmt"
	"math"
	"math/rand/v2"
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/traefik-lscache/traefik-lscache/plugin/purge"
	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

func selects(t *testing.T, selection Selection, subject *purge.Subject) bool {
	t.Helper()
	selectors, err := selection.Selectors()
	if err != nil {
		t.Fatalf("%+v: %v", selection, err)
	}
	return slices.ContainsFunc(selectors, func(s *pb.Selector) bool {
		selector := &purge.Selector{Kind: int32(s.Kind), Value: s.Value, Site: s.Site, Host: s.Host}
		return selector.Compile() == nil && selector.Matches(subject)
	})
}

func TestURLsWorkAsPeopleTypeThem(t *testing.T) {
	page := &purge.Subject{Site: "xn--bcher-kva.test", Host: "xn--bcher-kva.test", URL: "/caf%C3%A9?a=1"}
	for _, text := range []string{
		"/café?a=1", " /caf%c3%a9?a=1#top ", "https://bücher.test/café?a=1", "HTTPS://BÜCHER.test:443/café?a=1",
		"bücher.test/café?a=1", "http://user:word@bücher.test.:8080/café?a=1",
	} {
		if !selects(t, Selection{URLs: []string{text}}, page) {
			t.Errorf("%q misses the page", text)
		}
	}
	for _, text := range []string{"/café", "/Café?a=1", "https://other.test/café?a=1", "https://bücher.test"} {
		if selects(t, Selection{URLs: []string{text}}, page) {
			t.Errorf("%q reaches the page", text)
		}
	}
}

func TestFullURLReachesAHostOfASiteAndASiteOfHosts(t *testing.T) {
	page := &purge.Subject{Site: "shop.test", Host: "www.shop.test", URL: "/"}
	for text, want := range map[string]bool{"https://www.shop.test": true, "https://shop.test/": true, "https://m.shop.test/": false} {
		if got := selects(t, Selection{URLs: []string{text}}, page); got != want {
			t.Errorf("%s: got %v", text, got)
		}
	}
}

func TestSitesWorkAsPeopleTypeThem(t *testing.T) {
	for text, site := range map[string]string{
		"Shop.TEST": "shop.test", "https://shop.test:8443/": "shop.test", "[::1]:80": "[::1]",
		"bücher.test": "xn--bcher-kva.test", "Bücher": "bücher",
	} {
		if !selects(t, Selection{Site: text}, &purge.Subject{Site: site}) || selects(t, Selection{Site: text}, &purge.Subject{Site: "other"}) {
			t.Errorf("%q does not name exactly %q", text, site)
		}
	}
}

func TestBadSelectionsNameTheCause(t *testing.T) {
	for want, selection := range map[string]Selection{
		`prefix "": must not be empty`:    {Prefixes: []string{""}},
		`tag " , ": must not be empty`:    {Tags: []string{" , "}},
		"must start with /":               {URLs: []string{"about"}},
		`URL "#x": must start with /`:     {URLs: []string{"#x"}},
		"missing closing )":               {Regexes: []string{"(a"}},
		"the limit is 4096":               {Wildcards: []string{"/" + strings.Repeat("a", 5000)}},
		"has no valid host":               {Wildcards: []string{"https://*.shop.test/*"}},
		`site "a.test/blog": must be one`: {Site: "a.test/blog"},
		`site ":80": must be one`:         {Site: ":80"},
		`site " ": must be one`:           {Site: " "},
		"not UTF-8":                       {Rule: "\xff"},
	} {
		if _, err := selection.Selectors(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestAnyStoredURLCanBePurgedAsListedAndAsBrowsersShowIt(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	alphabet := []rune("/ab.:@*é日 &=+<\"")
	for range 1000 {
		path := "/"
		for range random.IntN(10) {
			path += string(alphabet[random.IntN(len(alphabet))])
		}
		path += "x"
		page := &purge.Subject{Site: "a.test", Host: "a.test:8080", URL: purge.NormalURL(path)}
		shown, _ := url.PathUnescape(page.URL)
		for _, text := range []string{page.URL, page.Host + page.URL, "http://" + page.Host + shown} {
			if !selects(t, Selection{URLs: []string{text}}, page) {
				t.Fatalf("%q misses %q", text, page.URL)
			}
		}
	}
}

func FuzzSelectors(f *testing.F) {
	f.Add("https://a.test/b?c", "a.test")
	f.Add("*.css", "")
	f.Fuzz(func(t *testing.T, text, site string) {
		one := []string{text}
		for _, selection := range []Selection{{URLs: one}, {Tags: one}, {Prefixes: one}, {Wildcards: one}, {Regexes: one}} {
			selection.Site = site
			selectors, _ := selection.Selectors()
			for _, s := range selectors {
				if _, err := proto.Marshal(s); err != nil || s.Value == "" || (site != "" && s.Site == "") {
					t.Fatalf("%+v gave %v, which is too wide or cannot be sent: %v", selection, s, err)
				}
			}
		}
	})
}

func TestStatsCountOnlyVisitorsRequests(t *testing.T) {
	stats := NewStats(&pb.StatsResponse{Counts: []*pb.Count{
		{Middleware: "a", Result: "hit", Tier: "memory", Requests: 5, Bytes: 50},
		{Middleware: "b", Result: "stale", Tier: "disk", Requests: 1, Bytes: 10},
		{Middleware: "a", Result: "miss", Reason: "cold", Requests: 1},
		{Middleware: "a", Result: "refused", Reason: "private", Requests: 1},
		{Middleware: "b", Result: "refused", Reason: "private", Requests: 2, Example: "b.test/x"},
		{Middleware: "a", Result: "fill", Requests: 100},
		{Middleware: "a", Result: "kv-get", Requests: 100, Bytes: 100},
	}})
	if stats.Requests != (Requests{Total: 10, Hit: 5, Stale: 1, Miss: 1, Refused: 3}) || stats.HitRatio != 0.6 || stats.BytesServed != 60 {
		t.Errorf("got %+v", stats)
	}
	if top := stats.Reasons[0]; len(stats.Reasons) != 2 || top.Name != "private" || top.Requests != 3 || top.Example != "b.test/x" {
		t.Errorf("got %+v", stats.Reasons)
	}
}

func TestKeysAndIdentitiesAreNeverShown(t *testing.T) {
	selectors := []*pb.Selector{{Kind: pb.Selector_KIND_KEY, Value: "secret"}, {Client: "secret"}}
	for i := range 100 {
		selectors = append(selectors, &pb.Selector{Kind: pb.Selector_KIND_TAG, Value: fmt.Sprint(i)})
	}
	record := NewPurge(&pb.PurgeRecord{Purge: &pb.PurgeRequest{Selectors: selectors}})
	entry := NewEntry(&pb.Listing{Subject: &pb.Subject{Key: "secret", Client: "secret"}, FreshUntil: math.MaxInt64}, time.Now())
	shown, err := json.Marshal([]any{record, entry})
	if err != nil || strings.Contains(string(shown), "secret") || !entry.Private || record.Targets[maxTargets] != "and 90 more" {
		t.Errorf("got %s, %v", shown, err)
	}
}
