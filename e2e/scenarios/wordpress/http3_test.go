package wordpress

import (
	"context"
	"crypto/sha256"
	"crypto/tls"
	"encoding/base64"
	"encoding/json"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
)

func TestChromiumGetsAHitOverHTTP3(t *testing.T) {
	harness.Needs(t, "chromium")
	s := install(t).serve(t, setup{}, harness.HTTP3())
	tab, visits := openChromium(t, strings.TrimPrefix(s.TLS().URL, "https://")), 0
	visit := func(wantStatus, wantText string, wantFetches int) {
		t.Helper()
		harness.Must(t, chromedp.Do(tab, chromedp.Navigate("about:blank"), chromedp.Navigate("https://"+harness.Site+post)))
		seen, err := chromedp.Run(tab, chromedp.Evaluate[string](`performance.getEntriesByType("navigation")[0].nextHopProtocol + " " + document.body.innerText`))
		harness.Must(t, err)
		if !strings.HasPrefix(seen, "h3 ") || !strings.Contains(seen, wantText) {
			t.Errorf("want %q over h3, and Chromium has: %.300s", wantText, seen)
		}
		visits++
		harness.Eventually(t, "the visit is logged", func() bool { return len(statusesOverHTTP3(s)) >= visits })
		if got := statusesOverHTTP3(s)[visits-1]; !strings.Contains(got, wantStatus) {
			t.Errorf("visit %d had Cache-Status %q, want %q", visits, got, wantStatus)
		}
		s.Backend.Fetches(post, wantFetches)
	}

	visit("; stored", "Hello world!", 1)
	visit("; hit", "Hello world!", 1)
	const text = "Edited while Chromium was reading"
	edit(logIn(s, "admin"), text)
	visit("; stored", text, 2)
	visit("; hit", text, 2)
}

// openChromium reaches the site at this address, over QUIC from the first request on, and resolves no other name.
func openChromium(t *testing.T, address string) context.Context {
	t.Helper()
	connection, err := tls.Dial("tcp", address, &tls.Config{InsecureSkipVerify: true}) // The certificate is the harness's own.
	harness.Must(t, err)
	defer connection.Close()
	key := sha256.Sum256(connection.ConnectionState().PeerCertificates[0].RawSubjectPublicKeyInfo)

	ctx, cancel := context.WithTimeout(t.Context(), 5*time.Minute)
	t.Cleanup(cancel)
	ctx, cancel = chromedp.NewExecAllocator(ctx, append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath("chromium"), chromedp.WSURLReadTimeout(time.Minute), chromedp.Flag("no-proxy-server", true),
		chromedp.Flag("host-resolver-rules", "MAP "+harness.Site+":443 "+address+", MAP * ~NOTFOUND"),
		chromedp.Flag("origin-to-force-quic-on", harness.Site+":443"),
		chromedp.Flag("ignore-certificate-errors-spki-list", base64.StdEncoding.EncodeToString(key[:])))...)
	t.Cleanup(cancel)
	ctx, cancel = chromedp.NewContext(ctx)
	t.Cleanup(cancel)
	return ctx
}

// statusesOverHTTP3 reads from Traefik's access log what the cache said of each request for the post.
func statusesOverHTTP3(s *harness.Scenario) []string {
	var statuses []string
	for line := range strings.Lines(s.Traefik.AccessLog()) {
		var request struct {
			RequestPath, RequestProtocol string
			CacheStatus                  string `json:"downstream_Cache-Status"`
		}
		if json.Unmarshal([]byte(line), &request) == nil && request.RequestPath == post && request.RequestProtocol == "HTTP/3.0" {
			statuses = append(statuses, request.CacheStatus)
		}
	}
	return statuses
}
