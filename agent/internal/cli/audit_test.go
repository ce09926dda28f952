package cli

import (
	"bytes"
	"io"
	"strings"
	"testing"

	"github.com/andybalholm/brotli"
	"github.com/klauspost/compress/flate"
	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zlib"
	"github.com/klauspost/compress/zstd"

	"github.com/traefik-lscache/traefik-lscache/agent/internal/agenttest"
	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

func putResponse(t *testing.T, agent *agenttest.Agent, url, client, body string, headers ...string) {
	entry := &pb.Entry{Subject: &pb.Subject{Middleware: "cache@file", Site: "shop.test", Host: "shop.test", Url: url, Client: client}}
	for _, header := range headers {
		name, value, _ := strings.Cut(header, ": ")
		entry.Headers = append(entry.Headers, &pb.Header{Name: name, Value: []byte(value)})
	}
	agent.Put(t, entry, []byte(body))
}

func TestAuditSearchesSharedEntriesOnly(t *testing.T) {
	agent := useAgent(t)
	lscache(t, 0, []string{"audit", "--text", "alice"}, "no shared entry")
	for i := range 250 {
		putResponse(t, agent, "/"+strings.Repeat("a", i), "", "a page")
	}
	putResponse(t, agent, "/account", "someone", "Hello, Alice")
	lscache(t, 0, []string{"audit", "--text", "alice"}, "nothing found in 250 shared entries")

	putResponse(t, agent, "/mug\x1b[2J", "", "Hello, Alice")
	putResponse(t, agent, "/cart", "", "{}", "Link: </?mail=bob%40example.com>")
	both := []string{"audit", "--text", "alice", "--text", "bob@example.com"}
	lscache(t, exitFound, both, "shop.test/mug", "shop.test/cart", "Link", "found in 2 of 252")
	lscache(t, 0, append(both, "--site", "other.test"))

	report := decode[auditReport](t, lscache(t, exitFound, append(both, "--json", "/cart", "/c*")))
	if report.Searched != 1 || len(report.Found) != 1 || report.Found[0].Matches[0] != (auditMatch{"bob@example.com", "Link"}) {
		t.Errorf("the report is %+v", report)
	}
}

func TestAuditUndoesCodingsAndCharsets(t *testing.T) {
	agent := useAgent(t)
	page := strings.Repeat("filler ", 50_000) + "Иван"
	for url, writer := range map[string]func(io.Writer) io.WriteCloser{
		"/gzip":         func(w io.Writer) io.WriteCloser { return gzip.NewWriter(w) },
		"/br":           func(w io.Writer) io.WriteCloser { return brotli.NewWriter(w) },
		"/zstd":         func(w io.Writer) io.WriteCloser { z, _ := zstd.NewWriter(w); return z },
		"/deflate":      func(w io.Writer) io.WriteCloser { return zlib.NewWriter(w) },
		"/deflate?bare": func(w io.Writer) io.WriteCloser { z, _ := flate.NewWriter(w, 1); return z },
	} {
		var coded bytes.Buffer
		w := writer(&coded)
		if _, err := io.WriteString(w, page); err != nil || w.Close() != nil {
			t.Fatal(url, err)
		}
		putResponse(t, agent, url, "", coded.String(), "Content-Encoding: "+strings.TrimSuffix(url[1:], "?bare"))
	}
	putResponse(t, agent, "/cyrillic", "", "\xc8\xe2\xe0\xed", "Content-Type: text/html; charset=windows-1251")
	putResponse(t, agent, "/mislabelled", "", "Иван", "Content-Type: text/html; charset=iso-8859-1")
	lscache(t, exitFound, []string{"audit", "--text", "иван"}, "found in 7 of 7")
}

func TestAuditDoesNotPassWhatItCannotRead(t *testing.T) {
	agent := useAgent(t)
	putResponse(t, agent, "/unknown", "", "data", "Content-Encoding: compress")
	putResponse(t, agent, "/cut", "", "\x1f\x8b\x08\x00\x00\x00\x00\x00\x00\x00", "Content-Encoding: gzip")
	putResponse(t, agent, "/empty", "", "", "Content-Encoding: gzip")
	lscache(t, exitFailed, []string{"audit", "--text", "alice"}, `"compress" is unknown`, "shop.test/cut", "2 of 3 shared entries")
}

func TestAuditRefusesMistakes(t *testing.T) {
	useAgent(t, "--token", "a-token-that-is-long-enough")
	lscache(t, exitUsage, []string{"audit"}, "--text")
	lscache(t, exitUsage, []string{"audit", "--text", " "}, "empty")
	lscache(t, exitUsage, []string{"audit", "--text", strings.Repeat("a", 257)}, "256 bytes")
	lscache(t, exitUnreachable, []string{"audit", "--text", "alice"}, "requires a token")
	lscache(t, 0, []string{"audit", "--text", "alice", "--token", "a-token-that-is-long-enough"})
}
