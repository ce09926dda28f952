package esi

import (
	"bytes"
	"compress/gzip"
	"io"
	"math/rand"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/config"
)

func sharedDocument(body string, isTemplate bool) *Document {
	d := &Document{Status: http.StatusOK, Header: http.Header{}, Body: []byte(body)}
	if isTemplate {
		d.Template = Parse(d.Body)
	}
	Share(d)
	return d
}

func TestPageWithLentTextsHasTheSameBytes(t *testing.T) {
	random := rand.New(rand.NewSource(1))
	large, text := strings.Repeat("large ", minLent/5), strings.Repeat("text ", minLent/4)
	fragments := map[string]*Document{
		"/large": sharedDocument(large, false), "/small": sharedDocument("small", false),
		"/nested": sharedDocument(text+`<esi:include src="/large"/>`, true), "/gone": {Status: http.StatusNotFound},
	}
	pieces := [][2]string{
		{"short", "short"}, {text[:minDeflated], text[:minDeflated]}, {text, text}, {`<esi:include src="/large"/>`, large},
		{`<esi:include src="/small"/>`, "small"}, {`<esi:include src="/nested"/>`, text + large},
		{`<esi:try><esi:attempt><esi:include src="/large"/><esi:include src="/gone"/></esi:attempt><esi:except>!</esi:except></esi:try>`, "!"},
	}
	for i := 0; i < 200; i++ {
		source, want := "", ""
		for n := 1 + random.Intn(5); n > 0; n-- {
			piece := pieces[random.Intn(len(pieces))]
			source += piece[0]
			want += piece[1]
		}
		a := &Assembly{
			Request:  httptest.NewRequest(http.MethodGet, "/", nil),
			Settings: &config.Settings{Compress: i%2 == 0, ESI: config.ESI{MaxDepth: 3, MaxIncludes: 10, MaxSize: 1 << 20}},
			Cached:   func(uri, _ string) *Document { return fragments[uri] },
		}
		a.Request.Header.Set("Accept-Encoding", "gzip")
		page := sharedDocument(source, true)
		var flat []*Document
		for _, uri := range FlatURIs(a, page) {
			flat = append(flat, fragments[uri])
		}
		if flat == nil || !Join(a, page, flat) {
			if err := a.Run(page); err != nil {
				t.Fatal(err)
			}
		}
		reply := httptest.NewRecorder()
		record(a, reply)
		Close(a)
		got, err := reply.Body.Bytes(), error(nil)
		if reply.Header().Get("Content-Length") != strconv.Itoa(len(got)) {
			t.Fatalf("%d bytes have the header %v", len(got), reply.Header())
		}
		if reply.Header().Get("Content-Encoding") == "gzip" {
			unpacker, _ := gzip.NewReader(bytes.NewReader(got))
			got, err = io.ReadAll(unpacker)
		}
		if err != nil || string(got) != want {
			t.Fatalf("page %d: got %d bytes and %v, want %d", i, len(got), err, len(want))
		}
	}
}
