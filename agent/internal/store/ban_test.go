package store

import (
	"testing"

	"github.com/traefik-lscache/traefik-lscache/plugin/purge"
	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

func TestABanReadsTagsAndTypesFromDiskAndLasts(t *testing.T) {
	f := open(t, t.TempDir(), 1<<30)
	f.put(page("/1", "nav", "product-17"), "one")
	f.put(page("/2", "product-list"), "two")
	f.put(page("/3"), "three")
	for url, contentType := range map[string]string{"/a": "image/png", "/b": "text/html"} {
		entry := page(url)
		entry.Headers = []*pb.Header{{Name: "Content-Type", Value: []byte(contentType)}}
		f.put(entry, url)
	}
	for _, value := range []string{`tags ~ (^|,)product-\d+(,|$)`, "type ~ ^image/\nurl ~ ^/[ab]"} {
		ban := &purge.Selector{Kind: purge.KindBan, Value: value}
		check(t, ban.Compile())
		equal(t, value, f.Purge([]*purge.Selector{ban}), 1)
	}
	check(t, f.Sync())
	f.reopen()
	for url, want := range map[string]string{"/1": absent, "/2": "two", "/3": "three", "/a": absent, "/b": "/b"} {
		equal(t, url, f.get(url), want)
	}
}
