// Package harness runs a scenario: a scripted backend, the plugin in Traefik's interpreter, and the
// real agent. Every scenario starts with an empty cache.
//
//	s := harness.Start(t, harness.Config{"minUses": 1})
//	s.Backend.Page("/", "home", harness.Public)
//	s.Get("/").Miss().Body("home")
//	s.Get("/").Hit().Body("home").Fetches(1)
//
// Assert the backend's count as well as the reply, and never sleep:
//
//   - s.Advance lets entries age.
//   - s.Backend.Hold, s.Go and the Gate force an order.
//   - s.Agent.Kill, Freeze and Start break the agent.
//   - EachTier covers memory, the socket and the shared volume.
//   - The options Traefiks, Route, RouteTo, Router and Neighbour add to the set-up. HTTP3, FastProxy and
//     Pool need real Traefik, and Needs names other programs.
//
// Scenarios run in parallel, and reuse Traefik processes unless they ask for OwnProcess. One fails if a
// process of its ends, or logs a panic or a data race. Yaegi's own race, on the type that it works out
// at a method's first call, is let through. Real Traefik runs with its access log, metrics and tracing
// on, since each wraps the plugin.
//
// The plugin has its default agentTimeout, so that the scenarios show what users get. One that tests a
// fault or starves the processes asks for LongTimeout or LongLease.
//
// Headers are written "Name: value" throughout. With LSCACHE_E2E=1 the plugin runs in real Traefik,
// with LSCACHE_E2E=compiled in one that has it compiled in, and otherwise in cmd/yaegihost.
// LSCACHE_YAEGI=2 takes the stand-in with Yaegi v2 instead, which `make yaegi2` builds.
// LSCACHE_FAST_PATH is "force" unless it is set. LSCACHE_RACE=1 builds cmd/yaegihost and the agent with the race detector,
// and LSCACHE_JITTER=1 makes the plugin pause at random.
package harness

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strconv"
	"sync"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/stack"
)

// runDir holds what the scenarios of one package share.
var runDir string

// packageOptions come before those of each scenario.
var packageOptions []Option

// Main is the TestMain of every package of scenarios. The options apply to all of them.
func Main(m *testing.M, options ...Option) {
	packageOptions = options
	// Scenarios spend much of their time waiting, so more of them run at once than there are cores.
	_ = flag.Set("test.parallel", strconv.Itoa(runtime.NumCPU()+2))
	var err error
	if runDir, err = os.MkdirTemp("", "lscache"); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	status := m.Run()
	drainPool()
	_ = os.RemoveAll(runDir)
	os.Exit(status)
}

// RealTraefik reports whether this is a run of `make e2e`.
func RealTraefik() bool { return os.Getenv("LSCACHE_E2E") != "" }

// Compiled reports whether that Traefik has the plugin compiled in.
func Compiled() bool { return os.Getenv("LSCACHE_E2E") == "compiled" }

// Yaegi2 reports whether the plugin runs in Yaegi v2, which Traefik 3.8 offers.
func Yaegi2() bool { return os.Getenv("LSCACHE_YAEGI") == "2" && !RealTraefik() }

// Race reports whether the programs under test carry the race detector.
func Race() bool { return os.Getenv("LSCACHE_RACE") != "" }

func jittered() bool { return os.Getenv("LSCACHE_JITTER") != "" }

// Needs skips the test outside `make e2e`. Within it, it calls Missing unless each program is installed.
func Needs(t testing.TB, programs ...string) {
	t.Helper()
	if !RealTraefik() {
		t.Skip("runs only under `make e2e`")
	}
	for _, program := range programs {
		if _, err := exec.LookPath(program); err != nil {
			Missing(t, "%s is not installed", program)
		}
	}
}

// Missing ends a test that lacks something: as a failure in CI, and as a skip elsewhere.
func Missing(t testing.TB, format string, args ...any) {
	t.Helper()
	if os.Getenv("CI") == "true" {
		t.Fatalf(format, args...)
	}
	t.Skipf(format, args...)
}

// Checkout returns the folder that a variable names, and skips the test if it is unset.
func Checkout(t testing.TB, variable, of string) string {
	t.Helper()
	dir := os.Getenv(variable)
	if dir == "" {
		t.Skipf("set %s to a checkout of %s", variable, of)
	}
	return dir
}

// Eventually waits for something that happens in the background, and ends the test if it does not.
func Eventually(t testing.TB, what string, done func() bool) {
	t.Helper()
	if !stack.Poll(done) {
		t.Fatalf("waited in vain until %s", what)
	}
}

// FreeAddress returns a loopback address that nothing listens on.
func FreeAddress() string { return stack.FreeAddress() }

var (
	agentProgram = sync.OnceValues(func() (string, error) { return stack.Build("agent/cmd/lscache", Race()) })
	hostProgram  = sync.OnceValues(func() (string, error) {
		if Compiled() {
			return stack.FindCompiled("traefik-clocked")
		}
		if RealTraefik() {
			return stack.FindTraefik()
		}
		if Yaegi2() {
			return stack.FindCompiled("yaegi2host")
		}
		return stack.Build("e2e/cmd/yaegihost", Race())
	})
	pluginsDir = sync.OnceValues(func() (string, error) {
		dir := filepath.Join(runDir, "plugins-local")
		err := stack.InstallPlugin(dir)
		host := filepath.Join(dir, "src", stack.Module, "plugin/internal/host")
		err = errors.Join(err, stack.WriteFile(filepath.Join(host, "clock.go"), clockSource), stack.WriteFile(filepath.Join(host, "steps.go"), stepsSource))
		if Compiled() {
			// With no source to interpret, a scenario can pass only on the compiled plugin.
			return dir, errors.Join(err, os.RemoveAll(filepath.Join(dir, "src", stack.Module, "plugin")))
		}
		if err == nil && jittered() {
			err = addJitter(filepath.Join(dir, "src", stack.Module, "plugin"))
		}
		return dir, err
	})
	// traceSink takes the spans that Traefik exports.
	traceSink = sync.OnceValue(func() string {
		return httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
			_, _ = io.Copy(io.Discard, r.Body)
		})).URL
	})
)

// AgentProgram returns the path of lscache, built from the checkout.
func AgentProgram(t testing.TB) string {
	t.Helper()
	program, err := agentProgram()
	Must(t, err)
	return program
}

// HostProgram returns the path of Traefik under `make e2e`, and else that of its stand-in.
func HostProgram(t testing.TB) string {
	t.Helper()
	program, err := hostProgram()
	Must(t, err)
	return program
}

// Root returns the path of the checkout.
func Root(t testing.TB) string {
	t.Helper()
	root, err := stack.Root()
	Must(t, err)
	return root
}

// TempDir is t.TempDir with a path short enough for a Unix socket.
func TempDir(t testing.TB) string {
	t.Helper()
	dir := runSubdir(t)
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	return dir
}

// runSubdir returns a new folder that lasts until the package's last test has ended.
func runSubdir(t testing.TB) string {
	t.Helper()
	if runDir == "" {
		t.Fatal("this package needs: func TestMain(m *testing.M) { harness.Main(m) }")
	}
	dir, err := os.MkdirTemp(runDir, "")
	Must(t, err)
	return dir
}

// Run starts a program that is to keep running until the test ends.
func Run(t testing.TB, command *exec.Cmd) *stack.Process {
	t.Helper()
	process, err := stack.Start(command, filepath.Join(TempDir(t), "log"))
	Must(t, err)
	t.Cleanup(func() { finish(t, filepath.Base(command.Path), process, false) })
	return process
}

// Must ends the test on an error.
func Must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
