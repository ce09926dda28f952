package tally

import (
	"fmt"
	"testing"

	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

func TestAScanCannotPushOutTheMostMissedPage(t *testing.T) {
	tally := New()
	source := tally.Source()
	source.Add(&pb.Report{Traffic: []*pb.Traffic{{Site: "a", Page: "a/cart", Uncached: 5}}, StoreProblem: "wrong storeDir"})
	if got := tally.Warnings(); len(got) != 1 {
		t.Errorf("got the warnings %q", got)
	}
	for i := range 2 * maxTrafficRows {
		source.Add(&pb.Report{Traffic: []*pb.Traffic{{Site: "a", Page: fmt.Sprint("a/", i), Stored: 1}}})
	}
	if top := tally.Missed(Scope{Site: "a"}, 1); len(tally.pages) > maxTrafficRows || top[0].Page != "a/cart" || len(tally.Warnings()) != 0 {
		t.Errorf("%d rows, of which %v is the first", len(tally.pages), top)
	}
	if got := Requests(tally.Sites(Scope{Site: "a"})[0]); got != 5+2*maxTrafficRows {
		t.Errorf("the site has %d requests", got)
	}
}

func TestRowsAreSummedOverMiddlewaresOrNarrowedToOne(t *testing.T) {
	tally := New()
	tally.Source().Add(&pb.Report{
		Traffic:        []*pb.Traffic{{Middleware: "m", Site: "a", Hits: 1}, {Middleware: "n", Site: "a", Hits: 2}},
		UnknownCookies: []*pb.UnknownCookie{{Middleware: "m", Site: "a", Name: "c", Requests: 1}, {Middleware: "n", Site: "a", Name: "c", Requests: 2}},
	})
	for scope, want := range map[Scope]int64{{}: 3, {Site: "a"}: 3, {Middleware: "n"}: 2} {
		sites, cookies := tally.Sites(scope), tally.UnknownCookies(scope, 5)
		if len(sites) != 1 || sites[0].Hits != want || len(cookies) != 1 || cookies[0].Requests != want {
			t.Errorf("%+v: got %v and %v, want one row of %d in each", scope, sites, cookies, want)
		}
	}
	if got := tally.UnknownCookies(Scope{Site: "b"}, 5); got != nil {
		t.Errorf("another site got %v", got)
	}
}

func TestMadeUpHostsLeaveASeriesForASiteWithHits(t *testing.T) {
	tally := New()
	add := func(row *pb.Traffic) { tally.Source().Add(&pb.Report{Traffic: []*pb.Traffic{row}}) }
	for i := range 2 * maxSeries {
		add(&pb.Traffic{Middleware: "m", Site: fmt.Sprint("scan", i), Uncached: 1})
	}
	add(&pb.Traffic{Middleware: "m", Site: "real", Hits: 1})
	for i := range 2 * maxSeries {
		add(&pb.Traffic{Middleware: fmt.Sprint(i), Site: "a", Hits: 1})
	}
	series, total, named := tally.Series(""), int64(0), false
	for _, row := range series {
		total += Requests(row)
		named = named || row.Site == "real"
	}
	if len(series) > maxSeries+1 || total != 4*maxSeries+1 || !named {
		t.Errorf("%d series count %d requests; the real site has one: %t", len(series), total, named)
	}
}

func TestMadeUpCookiesCannotPushOutTheCommonOne(t *testing.T) {
	tally := New()
	source := tally.Source()
	source.Add(&pb.Report{UnknownCookies: []*pb.UnknownCookie{{Site: "a", Name: "consent", Requests: 5}}})
	for i := range 2 * maxCookieRows {
		source.Add(&pb.Report{UnknownCookies: []*pb.UnknownCookie{{Site: "a", Name: fmt.Sprint(i), Requests: 1}}})
	}
	if top := tally.UnknownCookies(Scope{}, 1); len(tally.cookies) > maxCookieRows || top[0].Name != "consent" {
		t.Errorf("%d rows, of which %v is the first", len(tally.cookies), top)
	}
}
