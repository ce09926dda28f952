package harness

import (
	"net"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/stack"
)

// Traefik is one process that runs the plugin, with a client for it.
type Traefik struct {
	*stack.Proxy
	*Client

	scenario *Scenario
	killed   bool
}

// Usage is what a Traefik holds. Descriptors is 0 on systems other than Linux.
type Usage struct {
	Goroutines, Descriptors, HeapBytes int64
}

func startTraefik(s *Scenario) *Traefik {
	t := s.t
	t.Helper()
	proxy := &stack.Proxy{
		Program:     HostProgram(t),
		Embedded:    !RealTraefik(),
		Dir:         TempDir(t),
		Env:         []string{clockVariable + "=" + s.clock.link},
		Address:     FreeAddress(),
		EntryPoints: stack.Map{},
		Static:      staticConfig(s.setup),
	}
	plugins, err := pluginsDir()
	Must(t, err)
	Must(t, os.Symlink(plugins, filepath.Join(proxy.Dir, "plugins-local")))

	client := newClient(t, s.Backend, proxy.Address)
	entryPoint := func(name, address string) {
		proxy.EntryPoints[name] = stack.Map{"address": address, "observability": stack.Map{"traceVerbosity": "detailed"}}
	}
	entryPoint("web", proxy.Address)
	if s.setup.tls {
		client.secureAddress = FreeAddress()
		entryPoint("websecure", client.secureAddress)
	}
	if s.setup.ipv6 {
		needIPv6(t)
		entryPoint("web6", ipv6Twin(proxy.Address))
	}

	traefik := &Traefik{Proxy: proxy, Client: client, scenario: s}
	Must(t, proxy.Start(s.dynamic()))
	t.Cleanup(func() { finish(t, "Traefik", proxy.Process, traefik.killed) })
	return traefik
}

// staticConfig turns on everything that wraps a plugin's writer or puts values in its request's context.
func staticConfig(setup *setup) stack.Map {
	static := stack.Map{"api": stack.Map{"insecure": true, "dashboard": false, "debug": true}}
	if !setup.unobserved {
		static["accessLog"] = stack.Map{"filePath": "access.log", "format": "json", "fields": stack.Map{"headers": stack.Map{"defaultMode": "keep"}}}
		static["metrics"] = stack.Map{"prometheus": stack.Map{"addRoutersLabels": true}}
		static["tracing"] = stack.Map{"otlp": stack.Map{"http": stack.Map{"endpoint": traceSink()}}}
	}
	if setup.debugLog {
		static["log"] = stack.Map{"level": "DEBUG", "noColor": true}
	}
	return static
}

func needIPv6(t testing.TB) {
	listener, err := net.Listen("tcp", "[::1]:0")
	if err != nil {
		t.Skipf("this machine has no IPv6 loopback: %v", err)
	}
	_ = listener.Close()
}

func ipv6Twin(address string) string { return strings.Replace(address, "127.0.0.1", "[::1]", 1) }

// Kill is kill -9.
func (tr *Traefik) Kill() {
	tr.killed = true
	tr.Process.Kill()
}

// Restart kills Traefik and starts it on the same address, which empties the memory tier.
func (tr *Traefik) Restart() {
	tr.t.Helper()
	tr.Kill()
	agent := tr.scenario.Agent
	attached := agent != nil && agent.Process != nil && agent.Running()
	if attached {
		Eventually(tr.t, "the agent has let go of the killed plugin", func() bool {
			return agent.Stats().GetWatchers() <= agent.plugins()
		})
	}
	tr.CloseConnections()
	Must(tr.t, tr.Start(tr.scenario.dynamic()))
	tr.killed = false
	if attached {
		agent.AwaitPlugins()
	}
}

// Usage measures the process after a garbage collection.
func (tr *Traefik) Usage() Usage {
	tr.t.Helper()
	heap, err := tr.Heap()
	Must(tr.t, err)
	goroutines, err := tr.Goroutines()
	Must(tr.t, err)
	descriptors, _ := tr.Descriptors()
	return Usage{Goroutines: goroutines, Descriptors: int64(descriptors), HeapBytes: heap}
}

// AccessLog returns the JSON lines that real Traefik has logged, headers included.
func (tr *Traefik) AccessLog() string {
	text, _ := os.ReadFile(filepath.Join(tr.Dir, "access.log"))
	return string(text)
}

// AwaitLog waits until the log holds this text.
func (tr *Traefik) AwaitLog(text string) {
	tr.t.Helper()
	Eventually(tr.t, "Traefik has logged "+text, func() bool { return strings.Contains(tr.Log(), text) })
}

var (
	crash = regexp.MustCompile(`\bpanic\b|fatal error:|DATA RACE`)
	// Yaegi notes each interpreted frame that a panic passes, even one that only aborts a response.
	// A real one is also logged, with its cause, by whoever recovers it.
	harmless = regexp.MustCompile(`\d+:\d+: panic\b|abort Handler`)
)

func isCrash(line string) bool { return crash.MatchString(line) && !harmless.MatchString(line) }

// finish ends a process, and fails the test if it had ended by itself or logged a crash.
func finish(t testing.TB, name string, process *stack.Process, killed bool) {
	if !killed && !process.Running() {
		t.Errorf("%s ended by itself", name)
	}
	process.Kill()
	log := process.Log()
	for line := range strings.Lines(log) {
		if isCrash(line) {
			t.Errorf("%s logged: %s", name, line)
			break
		}
	}
	if t.Failed() && log != "" {
		t.Logf("log of %s:\n%s", name, shorten(log, 8000))
	}
}
