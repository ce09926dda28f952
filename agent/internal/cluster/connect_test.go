package cluster_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/agent/internal/agenttest"
	"github.com/traefik-lscache/traefik-lscache/agent/internal/kv/kvtest"
	"github.com/traefik-lscache/traefik-lscache/internal/redistest"
)

const password = "Tr0ub4dor/3@x"

func fileWith(t *testing.T, content string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "file")
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

// expectCluster checks purges, key-value data and the shared tier between two agents.
func expectCluster(t *testing.T, a, b *member) {
	t.Helper()
	expectLinked(a, b)
	kvtest.Set(t, a.values(), kvtest.Value("/key", "data"))
	kvtest.Expect(t, b.values(), "/key", "data")
	a.store("/shared")
	b.awaitShared("/shared")
	if log := a.log.String() + b.log.String(); strings.Contains(log, password) {
		t.Errorf("the password is in the log:\n%s", log)
	}
}

func expectRefusal(t *testing.T, m *member, cause string) {
	t.Helper()
	err := m.tryStart()
	if err == nil || !strings.Contains(err.Error(), cause) || strings.Contains(err.Error()+m.log.String(), password) {
		t.Errorf("got %v, want %q and no password", err, cause)
	}
}

func TestPassword(t *testing.T) {
	redis := startRedis(t, "--requirepass", password)
	file := fileWith(t, password+"\r\n")
	a := join(t, "redis://:"+password+"@"+redis.Address+"/2", sharing)
	b := join(t, redis.URL()+"/2", "--cluster-password-file="+file, sharing)
	expectCluster(t, a, b)
	expectRefusal(t, newMember(t, redis.URL()), "NOAUTH")
	expectRefusal(t, newMember(t, redis.URL(), "--cluster-password="+password+"typo"), "WRONGPASS")

	// An agent with a file follows a change of password.
	redis.Do("config", "set", "requirepass", "changed")
	redis.Do("client", "kill", "type", "normal")
	b.await("disconnected")
	if err := os.WriteFile(file, []byte("changed"), 0o600); err != nil {
		t.Fatal(err)
	}
	b.await("connected")
	a.awaitLog("WRONGPASS")
}

// The rights are those that docs/reference/cluster.md lists.
func TestUserWithFewRights(t *testing.T) {
	redis := startRedis(t)
	redis.Do("acl", "setuser", "cache", "on", ">"+password, "~{lscache}:*",
		"+@read", "+@write", "+@scripting", "+@connection", "-@dangerous", "+time", "+info")
	url := "redis://cache:" + password + "@" + redis.Address
	expectCluster(t, join(t, url, sharing), join(t, url, sharing))
	expectRefusal(t, newMember(t, url, "--cluster-name=other"), "NOPERM")
}

func TestUnixSocket(t *testing.T) {
	socket := filepath.Join(agenttest.ShortDir(t), "redis.sock")
	startRedis(t, "--unixsocket", socket)
	expectLinked(join(t, "unix://"+socket), join(t, "unix://"+socket))
}

func TestTLS(t *testing.T) {
	t.Parallel()
	_, secure := redistest.StartTLS(t)
	url, ca, name := "rediss://"+secure.Address, "--cluster-tls-ca="+secure.CertFile, "--cluster-tls-server-name="+redistest.ServerName
	flags := []string{ca, name, "--cluster-tls-cert=" + secure.CertFile, "--cluster-tls-key=" + secure.KeyFile, sharing}
	expectCluster(t, join(t, url, flags...), join(t, url, flags...))
	expectRefusal(t, newMember(t, url, name), "unknown authority")
	expectRefusal(t, newMember(t, url, ca), "127.0.0.1")
}

// expectFailover kills the master, and checks that a purge made then arrives, and that all else works.
func expectFailover(t *testing.T, a, b *member, master *redistest.Server) {
	t.Helper()
	expectCluster(t, a, b)
	b.store("/page")
	master.AwaitReplica()
	master.Kill()
	a.purge("/page")
	b.awaitGone("/page")
	a.await("connected")
	b.await("connected")
	eventually(t, "values can be set again", func() bool { return a.trySet("/after") })
	kvtest.Expect(t, a.values(), "/key", "data")
}

func TestSentinelFailover(t *testing.T) {
	t.Parallel()
	sentinel, master, _ := redistest.StartSentinel(t, password, "the sentinel's")
	url := "redis+sentinel://:" + password + "@" + sentinel.Address + "/" + redistest.MasterName
	flags := []string{"--cluster-sentinel-password-file=" + fileWith(t, "the sentinel's"), sharing}
	expectRefusal(t, newMember(t, url), "WRONGPASS")
	expectFailover(t, join(t, url, flags...), join(t, url, flags...), master)
}

func TestRedisClusterFailover(t *testing.T) {
	t.Parallel()
	nodes := redistest.StartCluster(t)
	slot := nodes[0].Do("cluster", "keyslot", logKey).(int64)
	owner := int(slot) * len(nodes) / 16384
	redistest.StartClusterReplica(t, nodes, nodes[owner])
	// Each agent knows only a node that does not hold the keys.
	a := join(t, "redis+cluster://"+nodes[(owner+1)%3].Address, sharing)
	b := join(t, "redis+cluster://"+nodes[(owner+2)%3].Address, sharing)
	expectRefusal(t, newMember(t, nodes[(owner+1)%3].URL()), "redis+cluster://")
	expectFailover(t, a, b, nodes[owner])
}

func TestRiskySettingsAreLogged(t *testing.T) {
	a := join(t, startRedis(t, "--maxmemory-policy", "allkeys-lru").URL())
	a.awaitLog("appendonly off")
	a.awaitLog("noeviction")
}
