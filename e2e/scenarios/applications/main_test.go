// Package applications puts real programs that know nothing of this cache behind it, with the two
// settings that the manual gives for any web application. All of them come from Debian's packages.
package applications

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"net/http"
	"net/http/httputil"
	"net/url"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

// start skips the test outside `make e2e`. The lifetime outlasts any test, so a wrong hit cannot heal by itself.
func start(t *testing.T, programs ...string) *harness.Scenario {
	t.Helper()
	harness.Needs(t, programs...)
	return harness.Start(t, harness.Config{"preset": "web", "defaultTtl": "1h"})
}

// serve runs a server, which is reached through the scripted backend so that its requests are counted.
func serve(t *testing.T, s *harness.Scenario, server *exec.Cmd, address string) {
	t.Helper()
	harness.Must(t, harness.Run(t, server).AwaitListener("tcp", address))
	s.Backend.Handle("*", httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "http", Host: address}).ServeHTTP)
}

// command gives a program a home of its own, and none of the caller's settings or proxies.
func command(home, program string, args ...string) *exec.Cmd {
	c := exec.Command(program, args...)
	c.Dir, c.Env = home, []string{"HOME=" + home, "PATH=" + os.Getenv("PATH"), "LC_ALL=C"}
	return c
}

func output(t *testing.T, c *exec.Cmd) string {
	t.Helper()
	text, err := c.CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v\n%s", c, err, text)
	}
	return strings.TrimSpace(string(text))
}

// byContent serves a folder as a web server does, with a validator and no lifetime. Its ETag tells apart
// the versions of a file that a test writes within one second.
func byContent(dir string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		data, err := os.ReadFile(filepath.Join(dir, path.Clean("/"+r.URL.Path)))
		if err != nil {
			http.NotFound(w, r)
			return
		}
		w.Header().Set("ETag", fmt.Sprintf(`"%x"`, sha256.Sum256(data)))
		http.ServeContent(w, r, "", time.Time{}, bytes.NewReader(data))
	}
}
