package scenarios

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
)

// relay stands between a plugin and its agent, and counts the connections that ask for exchanges.
type relay struct {
	address string
	asked   atomic.Int64
	open    sync.Map // those connections
}

func startRelay(t *testing.T, agent *harness.Agent, refuses bool) *relay {
	listener, err := net.Listen("unix", filepath.Join(filepath.Dir(agent.Store), "relay.sock"))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = listener.Close() })
	r := &relay{address: "unix://" + listener.Addr().String()}
	go func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			go r.carry(conn, strings.TrimPrefix(agent.Address, "unix://"), refuses)
		}
	}()
	return r
}

func (r *relay) carry(plugin net.Conn, socket string, refuses bool) {
	defer plugin.Close()
	source := bufio.NewReader(plugin)
	if start, _ := source.Peek(len("GET /exchanges")); string(start) == "GET /exchanges" {
		if r.asked.Add(1); refuses {
			_, _ = io.WriteString(plugin, "HTTP/1.1 403 Forbidden\r\nContent-Length: 0\r\n\r\n")
			return
		}
		r.open.Store(plugin, true)
	}
	agent, err := net.Dial("unix", socket)
	if err != nil {
		return
	}
	go func() {
		_, _ = io.Copy(agent, source)
		_ = agent.Close()
	}()
	_, _ = io.Copy(plugin, agent)
}

// behindRelay has no memory tier, so each hit shows that a put and a lookup have reached the agent.
func behindRelay(t *testing.T, refuses bool) (*harness.Scenario, *relay) {
	s := harness.Start(t, nil)
	r := startRelay(t, s.Agent, refuses)
	s.Reconfigure(harness.Config{"agent": r.address, "memory": 0})
	s.Backend.Counter("*", harness.Public)
	s.AwaitHit("/first")
	return s, r
}

func TestExchangesSurviveALostConnection(t *testing.T) {
	s, r := behindRelay(t, false)
	for i := range 3 {
		r.open.Range(func(conn, _ any) bool {
			_ = conn.(net.Conn).Close()
			return true
		})
		s.Get(fmt.Sprint("/", i)).Miss()
		s.Get(fmt.Sprint("/", i)).Hit().Detail("disk").Fetches(1)
	}
	if asked := r.asked.Load(); asked < 4 {
		t.Errorf("the plugin opened %d connections for exchanges, and lost three", asked)
	}
}

func TestProxyThatRefusesExchangesIsAskedNoMore(t *testing.T) {
	s, r := behindRelay(t, true)
	for i := range 40 {
		s.Get(fmt.Sprint("/", i)).Miss()
		s.Get(fmt.Sprint("/", i)).Hit().Detail("disk").Fetches(1)
	}
	if asked := r.asked.Load(); asked == 0 || asked > 64 {
		t.Errorf("the plugin asked %d times in 120 calls", asked)
	}
}

func TestBytesThatAreNoTextComeBackFromTheAgent(t *testing.T) {
	const name, markup = "Content-Disposition: inline; filename=caf\xe9", `X-Note: <a href="\">&`
	s := harness.Start(t, harness.Config{"memory": 0})
	s.Backend.Counter("/", harness.Public, name, markup, "X-LiteSpeed-Tag: caf\xe9\xe9")
	s.Get("/?caf%e9=<>").Miss()
	s.Get("/?caf%e9=<>").Hit().Has(name, markup)
	s.Purge("tag=caf\xe9\xe9")
	s.Get("/?caf%e9=<>").Miss().Fetches(2)
}
