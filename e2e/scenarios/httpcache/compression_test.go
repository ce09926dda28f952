package httpcache

import (
	"bytes"
	"compress/gzip"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/andybalholm/brotli"
	"github.com/klauspost/compress/zstd"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
)

var article = strings.Repeat("<p>The same words, again and again.</p>\n", 500)

func decode(coding, body string) ([]byte, error) {
	source := strings.NewReader(body)
	switch coding {
	case "gzip":
		reader, err := gzip.NewReader(source)
		if err != nil {
			return nil, err
		}
		return io.ReadAll(reader)
	case "br":
		return io.ReadAll(brotli.NewReader(source))
	case "zstd":
		reader, err := zstd.NewReader(source)
		if err != nil {
			return nil, err
		}
		defer reader.Close()
		return io.ReadAll(reader)
	}
	return []byte(body), nil
}

// readable asserts that a reply decodes to the article, and returns its coding.
func readable(t *testing.T, got *harness.Reply) string {
	t.Helper()
	coding := strings.Join(got.Header.Values("Content-Encoding"), ",")
	if plain, err := decode(coding, got.Text); err != nil || string(plain) != article {
		t.Errorf("a body of %d bytes in coding %q does not give the article: %v", len(got.Text), coding, err)
	}
	return coding
}

func expectCoding(t *testing.T, got *harness.Reply, want string) {
	t.Helper()
	if coding := readable(t, got); coding != want {
		t.Errorf("the coding is %q, want %q", coding, want)
	}
}

func expectVaryOnEncoding(t *testing.T, got *harness.Reply) {
	t.Helper()
	if vary := strings.Join(got.Header.Values("Vary"), ","); !strings.Contains(vary, "Accept-Encoding") {
		t.Errorf("Vary is %q", vary)
	}
}

// awaitCoding waits for a copy that is made in the background.
func awaitCoding(t *testing.T, s *harness.Scenario, path, coding string) *harness.Reply {
	t.Helper()
	var last *harness.Reply
	harness.Eventually(t, path+" comes in "+coding, func() bool {
		last = s.Get(path, "Accept-Encoding: "+coding).Hit()
		return readable(t, last) == coding
	})
	return last
}

// compressing answers as a web server with compression does: in Brotli or gzip when asked.
func compressing(headers ...string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		var packed bytes.Buffer
		var packer io.WriteCloser
		harness.SetHeaders(w, "Vary: Accept-Encoding")
		switch accepted := r.Header.Get("Accept-Encoding"); {
		case strings.Contains(accepted, "br"):
			packer = brotli.NewWriter(&packed)
			harness.SetHeaders(w, "Content-Encoding: br")
		case strings.Contains(accepted, "gzip"):
			packer = gzip.NewWriter(&packed)
			harness.SetHeaders(w, "Content-Encoding: gzip")
		default:
			harness.Write(w, 200, article, headers...)
			return
		}
		_, _ = io.WriteString(packer, article)
		_ = packer.Close()
		harness.Write(w, 200, packed.String(), headers...)
	}
}

func TestCompression(t *testing.T) {
	harness.EachTier(t, nil, func(t *testing.T, s *harness.Scenario) {
		steps(t, s,
			step{"one fetch serves every coding", everyCoding},
			step{"a backend that compresses", backendCompresses},
			step{"what must stay as it is", leftAlone},
			step{"copies follow their entry", copiesFollowTheEntry},
		)
	})
}

func offered(s *harness.Scenario) []string {
	if s.Agent == nil {
		return []string{"gzip"}
	}
	return []string{"br", "zstd", "gzip"}
}

func everyCoding(t *testing.T, s *harness.Scenario) {
	s.Backend.Page("/article", article, fresh, etag)
	first := s.Get("/article").Miss()
	expectCoding(t, first, "")
	expectVaryOnEncoding(t, first)
	for _, coding := range offered(s) {
		tag := `"v1-` + coding + `"`
		got := awaitCoding(t, s, "/article", coding).Has("ETag: " + tag)
		expectVaryOnEncoding(t, got)
		client := s.With("Accept-Encoding: " + coding)
		client.Get("/article", "If-None-Match: "+tag).Status(304).Has("ETag: " + tag)
		client.Head("/article").Has("Content-Encoding: "+coding, "Content-Length: "+got.Header.Get("Content-Length"))
	}
	expectCoding(t, s.Get("/article", "Accept-Encoding: gzip, deflate, br, zstd"), offered(s)[0])
	expectCoding(t, s.Get("/article", "Accept-Encoding: br;q=0.5, gzip"), "gzip")
	expectCoding(t, s.Get("/article", "Accept-Encoding: gzip;q=0, deflate").Has(etag), "")
	// A download that began in one coding is not continued in another.
	s.Get("/article", "Range: bytes=10-", `If-Range: "v1-gzip"`).Status(200).Body(article).Fetches(1)
}

func backendCompresses(t *testing.T, s *harness.Scenario) {
	s.Backend.Handle("/packed", compressing(fresh))
	expectCoding(t, s.Get("/packed", "Accept-Encoding: br, gzip").Miss(), "gzip")
	expectCoding(t, s.Get("/packed").Hit(), "")
	awaitCoding(t, s, "/packed", "gzip").Fetches(1)

	s.Backend.Handle("/packed/live", compressing("Cache-Control: no-store"))
	expectCoding(t, s.Get("/packed/live"), "")
	expectCoding(t, s.Get("/packed/live", "Accept-Encoding: gzip"), "gzip")
	expectCoding(t, s.Get("/packed/live", "Accept-Encoding: zstd").Fetches(3), "")

	// A coding that the plugin cannot undo is stored as it is, apart from what plain clients get.
	s.Backend.Handle("/packed/stubborn", inTurn(func(w http.ResponseWriter, r *http.Request) {
		r.Header.Set("Accept-Encoding", "br")
		compressing(fresh)(w, r)
	}, compressing(fresh)))
	expectCoding(t, s.Get("/packed/stubborn", "Accept-Encoding: gzip, br"), "br")
	expectCoding(t, s.Get("/packed/stubborn").Fetches(2), "")
}

func leftAlone(t *testing.T, s *harness.Scenario) {
	pages := map[string]string{"/exact": "Cache-Control: no-transform", "/photo": "Content-Type: image/jpeg"}
	for path, header := range pages {
		s.Backend.Page(path, article, fresh, etag, header)
		s.Get(path).Miss()
	}
	s.Backend.Handle("/exact/packed", compressing(fresh+", no-transform"))
	expectCoding(t, s.Get("/exact/packed", "Accept-Encoding: gzip"), "gzip")
	expectCoding(t, s.Get("/exact/packed"), "")

	// Once a later page has its copies, these have had their chance.
	s.Backend.Page("/later", article, fresh)
	s.Get("/later").Miss()
	awaitCoding(t, s, "/later", "gzip")
	for path := range pages {
		expectCoding(t, s.Get(path, "Accept-Encoding: gzip, br, zstd").Hit().Has(etag).Fetches(1), "")
	}
}

func copiesFollowTheEntry(t *testing.T, s *harness.Scenario) {
	s.Backend.File("/followed", article, fresh, etag, "Content-Type: text/html")
	s.Get("/followed").Miss()
	awaitCoding(t, s, "/followed", "gzip")
	s.Advance(expired)
	client := s.With("Accept-Encoding: gzip")
	client.Get("/followed", `If-None-Match: "v1-gzip"`).Status(304).CacheStatus("fwd-status=304")
	backendSaw(t, s, "/followed", "If-None-Match", `"v1"`)
	awaitCoding(t, s, "/followed", "gzip").Fetches(2)

	s.Backend.Page("/followed", "short", fresh)
	s.Purge("url=/followed").Has("X-LiteSpeed-Purge-OK: 1")
	client.Get("/followed").Miss().Body("short")
	client.Get("/followed").Hit().Body("short").Fetches(3)
}

func TestCompressionCanBeTurnedOff(t *testing.T) {
	s := harness.Start(t, harness.Config{"compress": false}, harness.MemoryOnly())
	s.Backend.Page("/article", article, fresh)
	client := s.With("Accept-Encoding: gzip")
	expectCoding(t, client.Get("/article").Miss(), "")
	for range 3 {
		expectCoding(t, client.Get("/article").Hit().Fetches(1), "")
	}
}

func TestBesideTraefiksCompress(t *testing.T) {
	s := harness.Start(t, nil, harness.Compress("gzip"),
		harness.Route("PathPrefix(`/before`)", "gzip", "cache"), harness.Route("PathPrefix(`/after`)", "cache", "gzip"))
	for _, path := range []string{"/before", "/after"} {
		s.Backend.Page(path, article, fresh, etag)
		readable(t, s.Get(path, "Accept-Encoding: gzip, br").Miss())
		expectCoding(t, s.Get(path).Hit(), "")
		awaitCoding(t, s, path, "br")
		expectVaryOnEncoding(t, awaitCoding(t, s, path, "gzip").Fetches(1))

		s.Backend.Page(path+"/live", article)
		expectCoding(t, s.Get(path+"/live"), "")
		expectCoding(t, s.Get(path+"/live", "Accept-Encoding: gzip").Fetches(2), "gzip")
	}
}

func TestPageFromAFloodGetsCopiesOnceAVisitorWouldTakeOne(t *testing.T) {
	s := harness.Start(t, nil)
	s.Backend.Page("/page", strings.Repeat("<p>one paragraph</p>", 100), fresh, "Content-Type: text/html")
	const pages = 400 // twice what the agent compresses unasked
	for i := range pages {
		s.Get(fmt.Sprint("/page?", i), "Accept-Encoding: identity").Miss()
	}
	for i := pages - 5; i < pages; i++ {
		harness.Eventually(t, "a page has its copies", func() bool {
			return s.Get(fmt.Sprint("/page?", i), "Accept-Encoding: br").Hit().Header.Get("Content-Encoding") == "br"
		})
	}
	s.Backend.Fetches("/page", pages)
}
