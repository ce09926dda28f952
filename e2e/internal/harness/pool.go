package harness

import (
	"os"
	"path/filepath"
	"sync"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/stack"
)

// Interpreting the plugin costs more than most scenarios do, so a process that a scenario leaves in
// good order serves the next, after a reload. No entry carries over: the plugin keeps the caches
// of each agent apart, and a scenario that has no agent of its own is the last in its process.

// maxUses bounds the caches of past scenarios that linger in a process.
const maxUses = 30

// server is a Traefik process and its history.
type server struct {
	*stack.Proxy
	uses int
	// How much of each log belongs to past scenarios.
	logRead, accessLogRead int
}

var pool struct {
	sync.Mutex
	idle []*server
}

func (s *server) clockLink() string { return filepath.Join(s.Dir, "clock") }

func (s *server) accessLog() string {
	text, _ := os.ReadFile(filepath.Join(s.Dir, "access.log"))
	return string(text)
}

// takeServer returns nil if none is idle.
func takeServer() *server {
	pool.Lock()
	defer pool.Unlock()
	if len(pool.idle) == 0 {
		return nil
	}
	taken := pool.idle[0]
	pool.idle = pool.idle[1:]
	return taken
}

func returnServer(s *server) {
	if s.uses++; s.uses == maxUses {
		s.Kill()
		return
	}
	pool.Lock()
	defer pool.Unlock()
	pool.idle = append(pool.idle, s)
}

func drainPool() {
	for s := takeServer(); s != nil; s = takeServer() {
		s.Kill()
	}
}
