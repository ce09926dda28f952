package cluster_test

import (
	"fmt"
	"strings"
	"sync"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/internal/redistest"
)

func TestRefusedCommandsAreNamed(t *testing.T) {
	redis := startRedis(t)
	without := func(command string) string {
		redis.Do("acl", "setuser", command, "on", ">"+password, "~*", "+@all", "-"+command)
		return "redis://" + command + ":" + password + "@" + redis.Address
	}
	for _, command := range []string{"xadd", "xread", "set"} {
		expectRefusal(t, newMember(t, without(command)), "needs: "+strings.ToUpper(command))
	}
	expectRefusal(t, newMember(t, without("evalsha")), "evalsha")
	join(t, without("zadd")).awaitLog("refuses the command ZADD")
	a, b := join(t, without("time"), sharing), join(t, without("time"), sharing)
	a.awaitLog("refuses the command TIME")
	join(t, without("info")).awaitLog("refuses the command INFO")
	expectCluster(t, a, b)
	if log := join(t, redis.URL()).log.String(); strings.Contains(log, "refuses") || redis.Do("exists", "{lscache}:probe") != int64(0) {
		t.Errorf("the probe left its key, or saw a refusal:\n%s", log)
	}
}

// setTogether fills the agent's pool of connections.
func (m *member) setTogether() {
	var writers sync.WaitGroup
	for i := range 24 {
		writers.Go(func() {
			if err := m.set(fmt.Sprint("/", i)); err != nil {
				m.t.Errorf("a write failed: %v", err)
			}
		})
	}
	writers.Wait()
}

func TestAddressMovesToANewMaster(t *testing.T) {
	old := startRedis(t)
	address := old.Proxy(t, 0)
	a := join(t, address.URL())
	a.setTogether()
	address.Point(redistest.Start(t))
	ended := address.Ended()
	old.Do("replicaof", "127.0.0.1", redistest.FreePort(t))
	// A new replica hangs up on a blocked read. A write that overtook that would fail, since none is sent twice.
	eventually(t, "the hang-up has reached the agent", func() bool { return address.Ended() > ended })
	a.setTogether()
}

func TestIdleTLSConnectionsAreReplaced(t *testing.T) {
	t.Parallel()
	redis, secure := redistest.StartTLS(t, "--tls-auth-clients", "no")
	a := join(t, "rediss://"+secure.Address, "--cluster-tls-ca="+secure.CertFile, "--cluster-tls-server-name="+redistest.ServerName)
	for range 3 {
		a.setTogether()
		redis.Do("client", "kill", "type", "normal")
	}
}

func TestSentinelUser(t *testing.T) {
	master := startRedis(t, "--user", "cache", "on", ">"+password, "~*", "&*", "+@all")
	url := func(lines ...string) string {
		return "redis+sentinel://cache:" + password + "@" + redistest.StartSentinelOf(t, master, lines...).Address + "/" + redistest.MasterName
	}
	const rights = " on >" + password + " ~* &* +@all"
	join(t, url("user default"+rights))
	join(t, url("user default off", "user cache"+rights))
	other := url("user default off", "user watcher"+rights)
	join(t, other, "--cluster-sentinel-user=watcher")
	expectRefusal(t, newMember(t, other), "WRONGPASS")
}
