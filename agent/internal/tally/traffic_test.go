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
	if top := tally.Missed("a", 1); len(tally.pages) > maxTrafficRows || top[0].Page != "a/cart" || len(tally.Warnings()) != 0 {
		t.Errorf("%d rows, of which %v is the first", len(tally.pages), top)
	}
	if got := Requests(tally.Sites("a")[0]); got != 5+2*maxTrafficRows {
		t.Errorf("the site has %d requests", got)
	}
}
