package transparency

import (
	"bytes"
	"compress/gzip"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
)

const browser = "Accept-Encoding: gzip, deflate, br, zstd"

var article = strings.Repeat("<p>A paragraph.</p>\n", 200)

func packed(text string) string {
	var out bytes.Buffer
	packer := gzip.NewWriter(&out)
	_, _ = io.WriteString(packer, text)
	_ = packer.Close()
	return out.String()
}

func TestGzipThatBrowsersAcceptIsPassedOn(t *testing.T) {
	s := harness.Start(t, nil)
	whole := packed(article)
	for path, body := range map[string]string{"/padded": whole + "<!-- padding -->", "/unsummed": whole[:len(whole)-8]} {
		s.Backend.Page(path, body, aMinute, "Content-Encoding: gzip", "Vary: Accept-Encoding")
		s.Get(path, browser).Miss().Body(body).Has("Content-Encoding: gzip")
		s.Get(path).Hit().Body(article).Fetches(1)
	}
}

func TestFileThatIsGzipKeepsItsBytes(t *testing.T) {
	s := harness.Start(t, nil)
	body := packed(article)
	s.Backend.Page("/primary.xml.gz", body, aMinute, "Content-Type: application/xml", "Content-Encoding: x-gzip", "Vary: Accept-Encoding")
	s.Backend.Page("/object", body, aMinute, "Content-Encoding: gzip")
	for _, path := range []string{"/primary.xml.gz", "/object"} {
		for i, accepted := range []string{browser, "Accept-Encoding: identity"} {
			s.Get(path, accepted).Miss().Body(body)
			s.Get(path, accepted).Hit().Body(body).Fetches(i + 1)
		}
	}
}

func TestWriteGivesTheBackendItsOwnTag(t *testing.T) {
	harness.EachTier(t, nil, func(t *testing.T, s *harness.Scenario) {
		expectTag := func(path, given, want string) {
			t.Helper()
			s.Do(http.MethodPut, path, "new", "If-Match: "+given)
			if got := s.Backend.Last(path).Header.Get("If-Match"); got != want {
				t.Errorf("%s: If-Match %s reached the backend as %s, want %s", path, given, got, want)
			}
		}
		s.Backend.Page("/copied", article, aMinute, tagV1)
		s.Get("/copied").Miss()
		expectTag("/copied", `"v1-br"`, `"v1"`)
		// The write has purged the entry, which alone shows whose tag this is.
		expectTag("/copied", `"v1-br"`, `"v1-br", "v1"`)

		s.Backend.Page("/decoded", packed(article), aMinute, tagV1, "Content-Encoding: gzip", "Vary: Accept-Encoding")
		expectTag("/decoded", s.Get("/decoded", browser).Miss().Header.Get("ETag"), `"v1"`)

		s.Backend.Page("/theirs", article, aMinute, `ETag: "rev-gzip"`)
		s.Backend.Page("/uncacheable", article, `ETag: "rev-gzip"`)
		for _, path := range []string{"/theirs", "/uncacheable"} {
			s.Get(path)
			expectTag(path, `"rev-gzip"`, `"rev-gzip"`)
			s.Backend.Fetches(path, 2)
		}
	})
}
