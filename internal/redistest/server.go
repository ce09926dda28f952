// Package redistest runs real Redis servers on loopback, for the tests of `make e2e`.
package redistest

import (
	"bufio"
	"context"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
)

const (
	patience = time.Minute
	// Below the ports that the system and the scenarios hand out, so that one stays free across a restart.
	firstPort = 5000
	portCount = 4000
)

var nextPort atomic.Int64

// Server is one redis-server process.
type Server struct {
	// Address is host:port, in plain text.
	Address string
	Dir     string
	// Client is the test's own, and presents the server's requirepass.
	Client *redis.Client

	t       testing.TB
	args    []string
	process *exec.Cmd
	exited  chan struct{}
}

// Need skips the test outside `make e2e`. Without redis-server it fails in CI and skips elsewhere.
func Need(t testing.TB) {
	t.Helper()
	if os.Getenv("LSCACHE_E2E") == "" {
		t.Skip("runs only under `make e2e`")
	}
	if _, err := exec.LookPath("redis-server"); err != nil && os.Getenv("CI") == "true" {
		t.Fatal("redis-server is not installed")
	} else if err != nil {
		t.Skip("redis-server is not installed")
	}
}

// FreePort returns a loopback port that nothing listens on.
func FreePort(t testing.TB) string {
	t.Helper()
	nextPort.CompareAndSwap(0, 1+rand.Int64N(portCount))
	// A process forked meanwhile would keep the listener open for a moment.
	syscall.ForkLock.RLock()
	defer syscall.ForkLock.RUnlock()
	for range portCount {
		port := strconv.FormatInt(firstPort+nextPort.Add(1)%portCount, 10)
		if listener, err := net.Listen("tcp", "127.0.0.1:"+port); err == nil && listener.Close() == nil {
			return port
		}
	}
	t.Fatal("no port is free")
	return ""
}

// Start runs a server until the test ends. It saves nothing unless the arguments or the test ask.
func Start(t testing.TB, args ...string) *Server {
	t.Helper()
	return start(t, "", args...)
}

func start(t testing.TB, config string, args ...string) *Server {
	t.Helper()
	Need(t)
	port := FreePort(t)
	s := &Server{Address: "127.0.0.1:" + port, Dir: t.TempDir(), t: t}
	path := filepath.Join(s.Dir, "redis.conf")
	if err := os.WriteFile(path, []byte(config), 0o600); err != nil {
		t.Fatal(err)
	}
	s.args = slices.Concat([]string{path, "--bind", "127.0.0.1", "--port", port, "--dir", s.Dir, "--save", ""}, args)
	options := &redis.Options{Addr: s.Address, Protocol: 2, DisableIdentity: true, ReadTimeout: patience}
	if i := slices.Index(args, "--requirepass"); i >= 0 {
		options.Password = args[i+1]
	}
	s.Client = redis.NewClient(options)
	t.Cleanup(func() {
		_ = s.Client.Close()
		s.Kill()
	})
	s.Start()
	return s
}

// URL is the value of --cluster.
func (s *Server) URL() string { return "redis://" + s.Address }

// Start starts a server that was killed, with what it had saved. It waits for the process's own
// word, so that a test never talks to another program on the same port.
func (s *Server) Start() {
	s.t.Helper()
	process := exec.Command("redis-server", s.args...)
	output, err := process.StdoutPipe()
	process.Stderr = process.Stdout
	if err == nil {
		err = process.Start()
	}
	if err != nil {
		s.t.Fatal(err)
	}
	ready, exited := make(chan struct{}, 1), make(chan struct{})
	s.process, s.exited = process, exited
	var log strings.Builder
	go func() {
		defer close(exited)
		for lines := bufio.NewScanner(output); lines.Scan(); {
			log.WriteString(lines.Text() + "\n")
			if text := lines.Text(); strings.Contains(text, "Ready to accept connections") || strings.Contains(text, "+monitor") {
				select {
				case ready <- struct{}{}:
				default:
				}
			}
		}
		_ = process.Wait()
	}()
	select {
	case <-ready:
	case <-exited:
		s.t.Fatalf("redis-server ended:\n%s", log.String())
	case <-time.After(patience):
		s.t.Fatal("redis-server did not get ready")
	}
}

// Kill is kill -9.
func (s *Server) Kill() {
	if s.process != nil {
		_ = s.process.Process.Kill()
		<-s.exited
	}
}

// Restart kills the server and starts it with what it had saved.
func (s *Server) Restart() {
	s.t.Helper()
	s.Kill()
	s.Start()
}

// Do runs a command that must succeed.
func (s *Server) Do(args ...any) any {
	s.t.Helper()
	reply, err := s.Client.Do(context.Background(), args...).Result()
	if err != nil {
		s.t.Fatalf("%v: %v", args, err)
	}
	return reply
}

// Eventually waits for something that happens in the background, and ends the test if it does not.
func Eventually(t testing.TB, what string, done func() bool) {
	t.Helper()
	for end := time.Now().Add(patience); !done(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(end) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}
