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

	server   *server
	scenario *Scenario
	killed   bool
	spent    bool // no later scenario may have the process
}

// Usage is what a Traefik holds. Descriptors is 0 on systems other than Linux.
type Usage struct {
	Goroutines, Descriptors, HeapBytes int64
}

func startTraefik(s *Scenario) *Traefik {
	t := s.t
	t.Helper()
	tr := &Traefik{scenario: s, spent: s.setup.needsOwnProcess()}
	if !tr.spent {
		tr.server = takeServer()
	}
	if tr.server == nil {
		tr.server = newServer(t, s.setup)
	}
	tr.Proxy, tr.Client = tr.server.Proxy, newClient(t, s.Backend, tr.server.Address)
	if secure, ok := tr.EntryPoints["websecure"].(stack.Map); ok {
		tr.secureAddress = secure["address"].(string)
	}

	Must(t, s.clock.follow(tr.server.clockLink()))
	if tr.Process == nil {
		Must(t, tr.Start(s.dynamic()))
		t.Cleanup(tr.finish)
	} else {
		t.Cleanup(tr.finish)
		Must(t, tr.Reload(s.dynamic()))
	}
	return tr
}

func newServer(t testing.TB, setup *setup) *server {
	t.Helper()
	plugins, err := pluginsDir()
	Must(t, err)
	s := &server{Proxy: &stack.Proxy{
		Program:     HostProgram(t),
		Embedded:    !RealTraefik(),
		Dir:         runSubdir(t),
		Address:     FreeAddress(),
		EntryPoints: stack.Map{},
		Static:      staticConfig(setup),
		FastProxy:   setup.fastProxy,
	}}
	s.Env = []string{clockVariable + "=" + s.clockLink(), "TMPDIR=" + s.Dir, "LSCACHE_FAST_PATH=" + FastPath()}
	Must(t, os.Symlink(plugins, filepath.Join(s.Dir, "plugins-local")))

	entryPoint := func(name, address string) {
		s.EntryPoints[name] = stack.Map{"address": address, "observability": stack.Map{"traceVerbosity": "detailed"}}
	}
	entryPoint("web", s.Address)
	if setup.tls {
		entryPoint("websecure", FreeAddress())
	}
	if setup.http3 {
		s.EntryPoints["websecure"].(stack.Map)["http3"] = stack.Map{}
	}
	if setup.ipv6 {
		needIPv6(t)
		entryPoint("web6", ipv6Twin(s.Address))
	}
	return s
}

func (tr *Traefik) finish() {
	t, log := tr.scenario.t, tr.Log()
	review(t, "Traefik", log, tr.killed || tr.Running())
	// Purges that wait for an agent would pass to the next scenario's.
	agent := tr.scenario.Agent
	if tr.spent || tr.scenario.foreignAgent || t.Failed() || agent.Process == nil || !agent.Running() {
		tr.Process.Kill()
		return
	}
	tr.server.logRead += len(log)
	tr.server.accessLogRead += len(tr.AccessLog())
	returnServer(tr.server)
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
	tr.killed, tr.spent = true, true
	tr.Process.Kill()
}

// Suspend is kill -STOP.
func (tr *Traefik) Suspend() {
	tr.spent = true
	tr.Process.Suspend()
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

// Usage measures the process after a garbage collection. It is steadiest with OwnProcess.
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
func (tr *Traefik) AccessLog() string { return tr.server.accessLog()[tr.server.accessLogRead:] }

// Log returns what the process has logged in this scenario.
func (tr *Traefik) Log() string { return tr.Process.Log()[tr.server.logRead:] }

// AwaitLog waits until the log holds this text. The plugin limits how often it logs a message, so use OwnProcess.
func (tr *Traefik) AwaitLog(text string) {
	tr.t.Helper()
	Eventually(tr.t, "Traefik has logged "+text, func() bool { return strings.Contains(tr.Log(), text) })
}

var (
	crash = regexp.MustCompile(`\bpanic\b|fatal error:|DATA RACE|illegal step`)
	// Yaegi notes each interpreted frame that a panic passes, even one that only aborts a response.
	// A real one is also logged, with its cause, by whoever recovers it.
	harmless = regexp.MustCompile(`\d+:\d+: panic\b|^panic\(\{0x|/runtime/panic\.go:|abort Handler|injected fault`)
	// Yaegi works out a method's type at its first call, without a lock. No plugin with methods can avoid that.
	typeRace = regexp.MustCompile(`WARNING: DATA RACE\n.*\n.*interp\.\(\*itype\)\.refType\(\)\n(?s:.*?)={18}`)
)

func isCrash(line string) bool { return crash.MatchString(line) && !harmless.MatchString(line) }

// finish reviews a process and ends it.
func finish(t testing.TB, name string, process *stack.Process, killed bool) {
	review(t, name, process.Log(), killed || process.Running())
	process.Kill()
}

// review fails the test if a process ended by itself or logged a crash, and shows the log of a failed test.
func review(t testing.TB, name, log string, survived bool) {
	if !survived {
		t.Errorf("%s ended by itself", name)
	}
	for line := range strings.Lines(typeRace.ReplaceAllString(log, "")) {
		if isCrash(line) {
			t.Errorf("%s logged: %s", name, line)
			break
		}
	}
	if t.Failed() && log != "" {
		t.Logf("log of %s:\n%s", name, shorten(log, 8000))
	}
}
