package harness

import (
	"bytes"
	"context"
	"os/exec"
	"path/filepath"
	"testing"

	"google.golang.org/grpc"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/stack"
	lscachev1 "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

// Agent is a process of `lscache serve`. Changes to its Flags apply at the next Start.
type Agent struct {
	*stack.Agent
	Conn     *grpc.ClientConn
	Cache    lscachev1.CacheClient
	Admin    lscachev1.AdminClient
	KeyValue lscachev1.KeyValueClient

	t        testing.TB
	traefiks []*Traefik
	stopped  bool
}

// StartAgent starts an agent with no Traefik.
func StartAgent(t testing.TB, flags ...string) *Agent {
	t.Helper()
	a := newAgent(t, flags, "")
	a.Start()
	return a
}

func newAgent(t testing.TB, flags []string, token string) *Agent {
	t.Helper()
	dir := TempDir(t)
	a := &Agent{t: t, Agent: &stack.Agent{
		Program: AgentProgram(t),
		Dir:     dir,
		Flags:   flags,
		Token:   token,
		Address: "unix://" + filepath.Join(dir, "agent.sock"),
		Store:   filepath.Join(dir, "store"),
	}}
	if token != "" {
		a.Address = FreeAddress()
	}
	var err error
	a.Conn, err = a.Dial()
	Must(t, err)
	a.Cache, a.Admin, a.KeyValue = lscachev1.NewCacheClient(a.Conn), lscachev1.NewAdminClient(a.Conn), lscachev1.NewKeyValueClient(a.Conn)
	t.Cleanup(func() {
		_ = a.Conn.Close()
		if a.Process != nil {
			finish(t, "the agent", a.Process, a.stopped)
		}
	})
	return a
}

// Start starts the agent on its address and store, and waits for the plugins to attach.
func (a *Agent) Start() {
	a.t.Helper()
	Must(a.t, a.Agent.Start())
	a.stopped = false
	a.AwaitPlugins()
}

// AwaitPlugins waits until each running Traefik is attached.
func (a *Agent) AwaitPlugins() {
	a.t.Helper()
	Must(a.t, a.AwaitWatchers(int(a.plugins())))
}

func (a *Agent) plugins() int64 {
	var running int64
	for _, traefik := range a.traefiks {
		if traefik.Running() {
			running++
		}
	}
	return running
}

// Kill is kill -9.
func (a *Agent) Kill() {
	a.stopped = true
	a.Process.Kill()
}

// Stop shuts the agent down gracefully.
func (a *Agent) Stop() {
	a.t.Helper()
	a.stopped = true
	Must(a.t, a.Process.Stop())
}

// Restart is Kill, then Start.
func (a *Agent) Restart() {
	a.t.Helper()
	a.Kill()
	a.Start()
}

// Freeze stops the process, which keeps its connections and answers nothing.
func (a *Agent) Freeze() { a.Suspend() }

// Thaw lets a frozen agent go on.
func (a *Agent) Thaw() { a.Resume() }

// Context is for calls to the agent. It has a deadline and carries the token.
func (a *Agent) Context() context.Context {
	ctx, cancel := context.WithTimeout(a.Authorize(context.Background()), stack.Patience)
	a.t.Cleanup(cancel)
	return ctx
}

// Stats returns the agent's statistics.
func (a *Agent) Stats() *lscachev1.StatsResponse {
	a.t.Helper()
	stats, err := a.Cache.Stats(a.Context(), &lscachev1.StatsRequest{})
	Must(a.t, err)
	return stats
}

// AwaitEntries waits until the store holds exactly this many entries.
func (a *Agent) AwaitEntries(want int64) {
	a.t.Helper()
	var got int64
	if !stack.Poll(func() bool { got = a.Stats().GetEntries(); return got == want }) {
		a.t.Fatalf("the agent holds %d entries, want %d", got, want)
	}
}

// CLI runs an lscache command against this agent, and returns its standard output.
func (a *Agent) CLI(args ...string) string {
	a.t.Helper()
	command := exec.CommandContext(a.Context(), a.Program, args...)
	command.Env = append(command.Environ(), "LSCACHE_AGENT="+a.Address, "LSCACHE_TOKEN="+a.Token)
	var problems bytes.Buffer
	command.Stderr = &problems
	output, err := command.Output()
	if err != nil {
		a.t.Fatalf("lscache %v: %v\n%s%s", args, err, output, &problems)
	}
	return string(output)
}
