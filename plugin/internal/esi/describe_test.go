package esi

import (
	"compress/gzip"
	"io"
	"math/rand"
	"net/http"
	"strconv"
	"strings"
	"testing"
)

func TestTemplateValidatorsAreDropped(t *testing.T) {
	page := plain("", "ETag", `"1"`, "Last-Modified", "Mon, 01 Jan 2024 00:00:00 GMT", "Content-Length", "99", "X-Kept", "yes")
	page.Template = Parse([]byte(includes("", "/a")))
	page.Status = http.StatusNotFound
	request := get()
	request.Method = http.MethodHead
	reply, _ := newSite().serve(request, page)
	for name, want := range map[string]string{"ETag": "", "Last-Modified": "", "Content-Length": "4", "X-Kept": "yes"} {
		wantHeader(t, reply.Header(), name, want)
	}
	if reply.Code != http.StatusNotFound || reply.Body.Len() > 0 || len(page.Header) != 4 {
		t.Errorf("HEAD gave %d and %q, and left the page with %v", reply.Code, reply.Body.String(), page.Header)
	}
}

func TestSharingFollowsTheStrictestPart(t *testing.T) {
	private := plain("")
	private.Private = true
	cases := map[*Document][]string{}
	cases[plain("")] = []string{"public, max-age=60, s-maxage=600", "max-age=600", ""}
	cases[plain("", "Cache-Control", "max-age=5, s-maxage=90", "Vary", "X-A, X-B")] = []string{"public, max-age=60, s-maxage=90", "", "X-A, X-B"}
	cases[plain("", "Cache-Control", "no-store")] = []string{"private, no-cache", "", ""}
	cases[private] = []string{"private, no-cache", "", ""}
	for part, want := range cases {
		s := newSite()
		s.cached["/a"] = part
		page := plain("", "Cache-Control", "public, max-age=60, s-maxage=600", "CDN-Cache-Control", "max-age=600")
		page.Template = Parse([]byte(includes("", "/a")))
		reply, _ := s.serve(get(), page)
		wantHeader(t, reply.Header(), "Cache-Control", want[0])
		wantHeader(t, reply.Header(), "CDN-Cache-Control", want[1])
		wantHeader(t, reply.Header(), "Vary", want[2])
	}
}

func TestGzipIsOnlyForThoseWhoTakeIt(t *testing.T) {
	s := newSite()
	s.settings.Compress = true
	page := templated(strings.Repeat("text ", 1000))
	for accept, want := range map[string]string{"gzip": "gzip", "br, GZIP;q=0.5": "gzip", "gzip;q=0": "", "gzip;q=0.0, br": "", "br": ""} {
		reply, _ := s.serve(get("Accept-Encoding", accept), page)
		wantHeader(t, reply.Header(), "Content-Encoding", want)
		wantHeader(t, reply.Header(), "Vary", "Accept-Encoding")
		if small := reply.Body.Len() < 200; small != (want == "gzip") {
			t.Errorf("%q gave %d bytes", accept, reply.Body.Len())
		}
	}
	page.Header.Set("Cache-Control", "no-transform")
	reply, _ := s.serve(get("Accept-Encoding", "gzip"), page)
	wantHeader(t, reply.Header(), "Content-Encoding", "")
}

func TestSplicedGzipEqualsThePlainPage(t *testing.T) {
	random := rand.New(rand.NewSource(5))
	sizes := []int{0, 1, minDeflated - 1, minDeflated, minCompressed - 1, minCompressed, 70000}
	text := func() string {
		return strings.Repeat(strconv.Itoa(random.Intn(9000)+1000), 17500)[:sizes[random.Intn(len(sizes))]]
	}
	for i := 0; i < 40; i++ {
		s := newSite()
		s.settings.Compress = true
		s.cached["/a"] = plain(text())
		s.cached["/b"] = templated(text() + includes("", "/a") + text())
		choices := []string{includes("", "/b", "/b") + "<esi:try><esi:attempt>" + text() + includes("", "/missing") + "</esi:attempt></esi:try>", ""}
		page := templated(strings.Repeat("-", minDeflated) + includes("", "/a") + text() + choices[i%2] + text())
		want, _ := s.serve(get(), page)
		reply, _ := s.serve(get("Accept-Encoding", "gzip"), page)
		wantHeader(t, reply.Header(), "Content-Length", strconv.Itoa(reply.Body.Len()))
		reader, err := gzip.NewReader(reply.Body)
		if err != nil {
			t.Fatal(err)
		}
		got, err := io.ReadAll(reader)
		if err != nil || string(got) != want.Body.String() {
			t.Fatalf("page %d: %d bytes and %v, want %d bytes", i, len(got), err, want.Body.Len())
		}
	}
}
