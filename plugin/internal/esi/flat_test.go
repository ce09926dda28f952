package esi

import (
	"math/rand"
	"reflect"
	"strings"
	"testing"
)

func TestJoinGivesWhatRunGives(t *testing.T) {
	s := newSite()
	s.settings.Compress = true
	s.cached["/a"] = plain("A")
	s.cached["/brief"] = plain(strings.Repeat("b", minCompressed), "Cache-Control", "max-age=5", "Vary", "X-A")
	s.cached["/private"] = plain("P")
	s.cached["/private"].Private = true
	s.cached["/nested"] = templated(includes("", "/a"))
	s.cached["/cookie"] = plain("C", "Set-Cookie", "c=1")
	parts := []string{"text", strings.Repeat("long ", minDeflated), "<esi:remove>gone</esi:remove>", includes("", "http://shop.test/a")}
	for _, uri := range []string{"/a", "/brief", "/private", "/nested", "/cookie", "/uncached"} {
		parts = append(parts, includes("", uri))
	}

	random, joined := rand.New(rand.NewSource(1)), 0
	for i := 0; i < 500; i++ {
		source := ""
		for left := random.Intn(5); left > 0; left-- {
			source += parts[random.Intn(len(parts))]
		}
		page := templated(source)
		page.Header.Set("Cache-Control", "max-age=60")
		request := get("Accept-Encoding", []string{"gzip", "identity"}[i%2])
		got := s.join(request, page)
		if got == nil {
			continue
		}
		joined++
		want, err := s.run(request, page)
		if err != nil || got.Body.String() != want.Body.String() || !reflect.DeepEqual(got.Header(), want.Header()) {
			t.Fatalf("%.200q: joined with %v, and run with %v, %v", source, got.Header(), want.Header(), err)
		}
	}
	if joined < 100 {
		t.Errorf("only %d pages were flat", joined)
	}
}
