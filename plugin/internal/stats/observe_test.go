package stats

import (
	"fmt"
	"math/rand"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/wire"
)

func request(host, path, query string) *http.Request {
	return &http.Request{Method: http.MethodGet, Host: host, URL: &url.URL{Path: path, RawQuery: query}}
}

func reportOf(o *Observer) *wire.Report {
	report := &wire.Report{}
	Report(o, report)
	return report
}

func TestTargetKeepsNamesOnly(t *testing.T) {
	if got := Target(request("", "/a;jsessionid=hush/é", "q=hush&hush&f%5B0%5D=hush;x=hush&hush==")); got != "/a;jsessionid=/%C3%A9?q=&&f%5B0%5D=&" {
		t.Errorf("got %s", got)
	}
	random := rand.New(rand.NewSource(1))
	pieces := []string{"&a=", "&b[]=", "&c=x", "hush", "hush", "=", ";", "%", "\xff", strings.Repeat("x", 500)}
	for i := 0; i < 2000; i++ {
		query := "a=1"
		for n := random.Intn(9); n > 0; n-- {
			query += pieces[random.Intn(len(pieces))]
		}
		if got := Target(request("", "/", query)); strings.Contains(got, "hush") {
			t.Fatalf("%q gave %q", query, got)
		}
	}
}

func FuzzTarget(f *testing.F) {
	f.Add("/a;b=c", "d=e&f")
	f.Fuzz(func(t *testing.T, path, value string) {
		got := Target(request("", path, "a=x"+strings.ReplaceAll(value, "&", "")))
		if !utf8.ValidString(got) || len(got) > maxText || got != Target(request("", path, "a=y")) {
			t.Errorf("%q and %q gave %q", path, value, got)
		}
	})
}

func TestTrafficIsBoundedAndLosesNoRequest(t *testing.T) {
	o := New("")
	hot := &Event{Source: &Source{}, Request: request("A.test:80", "/cart", ""), Result: "refused", Reason: "private", BackendUs: 5}
	Note(o, hot)
	Note(o, hot)
	reportOf(o)
	for i := 0; i < 2*maxSites; i++ {
		Note(o, &Event{Source: &Source{}, Request: request(fmt.Sprint(i), "/", ""), Result: "miss"})
	}
	Note(o, hot)
	rows, stored, hotRow := reportOf(o).Traffic, int64(0), ""
	for _, r := range rows {
		stored += r.Stored
		if r.Uncached > 0 {
			hotRow = fmt.Sprintf("%s %s %s %d", r.Site, r.Page, r.Reason, r.UncachedUs)
		}
	}
	if len(rows) > maxPages+maxSites+1 || stored != 2*maxSites || hotRow != "a.test a.test:80/cart private 5" {
		t.Errorf("%d rows count %d requests, and the hot page's is %q", len(rows), stored, hotRow)
	}
}

func TestABusyFollowerDoesNotCrowdOutAnother(t *testing.T) {
	o := New("")
	Hear(o, &wire.WatchResponse{Followers: &wire.Followers{Followers: []*wire.Follower{{ID: "all"}, {ID: "few", Reason: "private"}}}})
	for i := 0; i < maxShown+5; i++ {
		Note(o, &Event{Source: &Source{}, Request: request("a", "/", ""), Result: "hit"})
	}
	Note(o, &Event{Source: &Source{}, Request: request("a", "/cart", ""), Result: "refused", Reason: "private"})
	followed := reportOf(o).Followed
	if len(followed) != maxShown+2 || followed[maxShown].Follower != "few" || followed[maxShown+1].Missed != 6 {
		t.Errorf("got %d messages, which end in %+v", len(followed), followed[len(followed)-1])
	}
	for i := 1; i < maxUnrenewed; i++ {
		reportOf(o)
	}
	if *o.Watched != 0 {
		t.Error("followers that the agent no longer names are still served")
	}
}

func TestAStoreWithoutTheAgentsMarkIsReported(t *testing.T) {
	o := New(t.TempDir())
	Hear(o, &wire.WatchResponse{Welcome: &wire.Welcome{}, StoreMark: "mark"})
	if got := reportOf(o).StoreProblem; !strings.Contains(got, "is not this agent's store") {
		t.Errorf("got %q", got)
	}
	if err := os.WriteFile(filepath.Join(o.storeDir, "mark"), nil, 0o600); err != nil {
		t.Fatal(err)
	}
	if got := reportOf(o).StoreProblem; got != "" {
		t.Errorf("got %q", got)
	}
}
