package deliver

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/config"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/memory"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/request"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/wire"
	"github.com/traefik-lscache/traefik-lscache/plugin/purge"
)

func visitorWith(t *testing.T, lines ...string) *request.Request {
	t.Helper()
	s, err := config.Resolve(nil)
	if err != nil {
		t.Fatal(err)
	}
	reader, req := request.NewReader("cache", "router", s), httptest.NewRequest(http.MethodGet, "/", nil)
	for _, line := range lines {
		name, value, _ := strings.Cut(line, ": ")
		req.Header.Set(name, value)
	}
	return request.Describe(reader, req, request.ProfileOf(reader, req), nil)
}

func tenBytes() *memory.Copy {
	meta := &wire.Entry{Status: 200, Subject: &purge.Subject{}, Bodies: []*wire.Body{{Size: 10, Data: []byte("0123456789")}}}
	header := http.Header{"Etag": {`"1"`}, "Cache-Control": {"max-age=60"}, "Link": {"</stored>"}}
	return memory.Loose(memory.NewEntry(meta, header, nil), nil)
}

func sent(head *memory.Head, o *Outcome, earlier http.Header) *httptest.ResponseRecorder {
	page := httptest.NewRecorder()
	addHeader(page.Header(), earlier)
	Send(page, head, Member(o, head.Status), nil, nil)
	return page
}

func TestConditionsAndRangesOfAHit(t *testing.T) {
	hit := &Outcome{Result: Hit, Tier: "memory"}
	// Each reply is its status, Content-Length, Content-Range and Cache-Control.
	for lines, want := range map[string]string{
		"Accept: */*":                              "200|10||max-age=60",
		`If-None-Match: "1"`:                       "304|||max-age=60",
		`If-None-Match: "2"`:                       "200|10||max-age=60",
		`If-Match: "2"`:                            "412|0||",
		"Range: bytes=2-4":                         "206|3|bytes 2-4/10|max-age=60",
		"Range: bytes=10-":                         "416|0|bytes */10|",
		"Range: bytes=2-4\nIf-Range: \"2\"":        "200|10||max-age=60",
		"Range: bytes=2-4\nIf-None-Match: W/\"1\"": "304|||max-age=60",
	} {
		page := sent(Compose(visitorWith(t, strings.Split(lines, "\n")...), tenBytes(), 10, hit), hit, nil)
		header := page.Header()
		if got := fmt.Sprint(page.Code, "|", header.Get("Content-Length"), "|", header.Get("Content-Range"), "|", header.Get("Cache-Control")); got != want {
			t.Errorf("%q gets %s, want %s", lines, got, want)
		}
	}
}

func TestResponsesFromOneEntryShareNoHeaderValues(t *testing.T) {
	stored, hit := tenBytes(), &Outcome{Result: Hit, Tier: "memory"}
	head := Compose(visitorWith(t), stored, 10, hit)
	first, second := sent(head, hit, nil).Header(), sent(head, hit, nil).Header()
	first.Add("Link", "</first>")
	second.Add("Link", "</second>")
	third := sent(head, hit, http.Header{"Link": {"</earlier>"}, "Cache-Status": {"inner; hit"}}).Header()
	got := fmt.Sprint(first["Link"], second["Link"], third["Link"], third["Cache-Status"])
	if want := "[</stored> </first>] [</stored> </second>] [</earlier> </stored>] [inner; hit lscache; hit; detail=memory]"; got != want {
		t.Errorf("the headers are %s, want %s", got, want)
	}
}
