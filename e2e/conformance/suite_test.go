// Package conformance runs http-tests/cache-tests through real Traefik.
package conformance

import (
	"bytes"
	"encoding/json"
	"errors"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

// CACHE_TESTS_RESULTS can name a folder for the suite's raw results.
func TestCacheTests(t *testing.T) {
	checkout := harness.Checkout(t, "CACHE_TESTS_DIR", "github.com/http-tests/cache-tests")
	harness.Needs(t, "node")
	runs := []struct {
		name   string
		config harness.Config
		least  map[string]int
	}{
		{"tuned", harness.Config{"heuristicFreshness": true, "clientCacheControl": true, "storeWithoutCookies": true},
			map[string]int{"required": 157, "optimal": 91}},
		{"defaults", nil, map[string]int{"required": 157, "optimal": 81}},
	}
	for _, run := range runs {
		t.Run(run.name, func(t *testing.T) {
			t.Parallel()
			dir := copySuite(t, checkout)
			s := harness.Start(t, run.config, harness.Serial(), harness.Upstream("http://"+startOrigin(t, dir)))
			tests, got := listTests(t, dir), runSuite(t, dir, s.URL, run.name)
			for _, kind := range []string{"required", "optimal"} {
				result := scoreOf(kind, tests, got)
				t.Logf("%s: %d of %d\n%s", kind, result.passed, result.total, strings.Join(result.failures, "\n"))
				if result.passed < run.least[kind] {
					t.Errorf("want at least %d %s tests", run.least[kind], kind)
				}
			}
		})
	}
}

// copySuite makes a copy whose server listens on loopback, not on every interface. It also keeps idle
// connections open: one that closes as Traefik reuses it turns a test's set-up into a 502.
func copySuite(t *testing.T, checkout string) string {
	t.Helper()
	dir := t.TempDir()
	for _, folder := range []string{"tests", "test-engine"} {
		if err := os.CopyFS(filepath.Join(dir, folder), os.DirFS(filepath.Join(checkout, folder))); err != nil {
			t.Fatalf("CACHE_TESTS_DIR is not a checkout of the suite: %v", err)
		}
	}
	server := filepath.Join(dir, "test-engine/server/server.mjs")
	source, err := os.ReadFile(server)
	listen := []byte("server.listen(port)")
	confined := []byte("server.keepAliveTimeout = 0; server.listen(port, '127.0.0.1')")
	if err != nil || bytes.Count(source, listen) != 1 {
		t.Fatalf("cannot confine the suite's server to loopback: want one %s in it (%v)", listen, err)
	}
	modules, err := filepath.Abs(filepath.Join(checkout, "node_modules"))
	err = errors.Join(err,
		os.WriteFile(server, bytes.Replace(source, listen, confined, 1), 0o600),
		// The tests of interim responses need undici, which `npm install` puts there.
		os.Symlink(modules, filepath.Join(dir, "node_modules")))
	if err != nil {
		t.Fatal(err)
	}
	return dir
}

func node(t *testing.T, dir string, variables []string, args ...string) *exec.Cmd {
	command := exec.CommandContext(t.Context(), "node", append([]string{"--no-warnings"}, args...)...)
	command.Dir, command.Env, command.Stderr = dir, append(os.Environ(), variables...), t.Output()
	return command
}

func startOrigin(t *testing.T, dir string) string {
	t.Helper()
	address := harness.FreeAddress()
	_, port, _ := net.SplitHostPort(address)
	variables := []string{"npm_config_protocol=http", "npm_config_port=" + port, "npm_config_pidfile=server.pid"}
	server := node(t, dir, variables, "test-engine/server/server.mjs")
	if err := server.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = server.Wait() }) // The end of the test's context has killed it.
	harness.Eventually(t, "the suite's server listens", func() bool {
		connection, err := net.Dial("tcp", address)
		return err == nil && connection.Close() == nil
	})
	return address
}

func outputOf(t *testing.T, command *exec.Cmd, into any) []byte {
	t.Helper()
	output, err := command.Output()
	if err == nil {
		err = json.Unmarshal(output, into)
	}
	if err != nil {
		t.Fatalf("%s: %v", command, err)
	}
	return output
}

func listTests(t *testing.T, dir string) []suiteTest {
	t.Helper()
	const script = `import groups from './tests/index.mjs'; console.log(JSON.stringify(groups.flatMap(group => group.tests)))`
	var tests []suiteTest
	outputOf(t, node(t, dir, nil, "--input-type=module", "--eval", script), &tests)
	return tests
}

func runSuite(t *testing.T, dir, proxy, name string) results {
	t.Helper()
	var got results
	variables := []string{"npm_config_base=" + proxy, "npm_config_id=", "npm_package_config_id="}
	raw := outputOf(t, node(t, dir, variables, "test-engine/cli.mjs"), &got)
	if folder := os.Getenv("CACHE_TESTS_RESULTS"); folder != "" {
		if err := os.WriteFile(filepath.Join(folder, name+".json"), raw, 0o600); err != nil {
			t.Error(err)
		}
	}
	return got
}
