package redistest

import (
	"context"
	"fmt"
	"net"
	"strings"
	"testing"
)

// MasterName is what a Sentinel calls its master.
const MasterName = "main"

func (s *Server) hostAndPort() (string, string) {
	host, port, _ := net.SplitHostPort(s.Address)
	return host, port
}

// await waits until the reply to a command holds a text.
func (s *Server) await(text string, args ...any) {
	s.t.Helper()
	Eventually(s.t, fmt.Sprintf("%v says %s", args, text), func() bool {
		return strings.Contains(fmt.Sprint(s.Client.Do(context.Background(), args...).Val()), text)
	})
}

// AwaitReplica waits until a replica has every write so far.
func (s *Server) AwaitReplica() {
	s.t.Helper()
	// WAIT covers only the writes of its own connection, and those before them.
	pipeline := s.Client.Pipeline()
	pipeline.Do(context.Background(), "set", "{lscache}:replicated", 1)
	pipeline.Do(context.Background(), "wait", 1, 0)
	if _, err := pipeline.Exec(context.Background()); err != nil {
		s.t.Fatal(err)
	}
}

// StartSentinel runs a master with a password, its replica, and a Sentinel that can fail over.
func StartSentinel(t testing.TB, password, sentinelPassword string) (sentinel, master, replica *Server) {
	t.Helper()
	master = Start(t, "--requirepass", password, "--repl-diskless-sync-delay", "0")
	host, port := master.hostAndPort()
	replica = Start(t, "--requirepass", password, "--masterauth", password, "--replicaof", host, port)
	master.await("state=online", "info", "replication")
	config := fmt.Sprintf("sentinel monitor %[1]s %[2]s %[3]s 1\nsentinel auth-pass %[1]s %[4]s\n"+
		"sentinel down-after-milliseconds %[1]s 2000\nsentinel failover-timeout %[1]s 5000\n", MasterName, host, port, password)
	sentinel = start(t, config, "--requirepass", sentinelPassword, "--sentinel")
	sentinel.await("master-link-status ok", "sentinel", "replicas", MasterName)
	return sentinel, master, replica
}

// StartSentinelOf runs a Sentinel for a master, with further lines of configuration.
func StartSentinelOf(t testing.TB, master *Server, lines ...string) *Server {
	t.Helper()
	host, port := master.hostAndPort()
	return start(t, fmt.Sprintf("sentinel monitor %s %s %s 1\n%s\n", MasterName, host, port, strings.Join(lines, "\n")), "--sentinel")
}

// StartCluster runs a Redis Cluster of three masters.
func StartCluster(t testing.TB) []*Server {
	t.Helper()
	const masters, slots = 3, 16384
	var nodes []*Server
	for i := range masters {
		node := startClusterNode(t, nodes)
		node.Do("cluster", "addslotsrange", i*slots/masters, (i+1)*slots/masters-1)
		nodes = append(nodes, node)
	}
	for _, node := range nodes {
		node.await("cluster_state:ok", "cluster", "info")
	}
	return nodes
}

// StartClusterReplica adds a replica of one master to a cluster, and waits until all nodes know it.
func StartClusterReplica(t testing.TB, nodes []*Server, master *Server) *Server {
	t.Helper()
	replica := startClusterNode(t, nodes)
	id := master.Do("cluster", "myid")
	Eventually(t, "the replica knows its master", func() bool {
		return replica.Client.Do(context.Background(), "cluster", "replicate", id).Err() == nil
	})
	master.await("state=online", "info", "replication")
	for _, node := range nodes {
		node.await("slave", "cluster", "nodes")
	}
	return replica
}

func startClusterNode(t testing.TB, others []*Server) *Server {
	t.Helper()
	bus := FreePort(t)
	node := Start(t, "--cluster-enabled", "yes", "--cluster-port", bus, "--cluster-announce-ip", "127.0.0.1",
		"--cluster-node-timeout", "2000", "--repl-diskless-sync-delay", "0")
	host, port := node.hostAndPort()
	for _, other := range others {
		other.Do("cluster", "meet", host, port, bus)
	}
	return node
}
