package cluster

import (
	"context"
	"crypto/tls"
	"errors"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/logging"
	"github.com/redis/go-redis/v9/maintnotifications"
)

const (
	// shortTimeout is for dials and small calls, and so decides how soon silence counts as an outage.
	shortTimeout = 2 * time.Second
	// callTimeout leaves room for a value of 8 MiB on a slow link.
	callTimeout = 5 * time.Second
	poolSize    = 32
)

// The library would log each failed dial. The node reports an outage once, with its cause.
var silenceLibrary = sync.OnceFunc(logging.Disable)

// link is the connection to Redis.
type link struct {
	config   *config
	logLimit atomic.Int64 // the most bytes of the log, as of the last heartbeat

	// An address does not say whether its user is the Sentinels' too. Then spare is a client for the
	// other reading, and the probe swaps the two if the first is refused.
	first, spare redis.UniversalClient
	swapped      atomic.Bool
}

func (l *link) client() redis.UniversalClient {
	if l.swapped.Load() {
		return l.spare
	}
	return l.first
}

func (l *link) swapClients() { l.swapped.Store(!l.swapped.Load()) }

func (l *link) close() error {
	if l.spare != nil {
		return errors.Join(l.first.Close(), l.spare.Close())
	}
	return l.first.Close()
}

func newLink(c *config) *link {
	silenceLibrary()
	l := &link{config: c}
	l.logLimit.Store(c.logSize)
	options := &redis.UniversalOptions{
		Addrs: c.hosts, DB: c.database, MasterName: c.master, TLSConfig: c.tlsConfig,
		CredentialsProvider: func() (string, string) { return c.username, l.password() },
		SentinelUsername:    c.sentinelUser,
		SentinelPassword:    c.sentinelPassword,
		Protocol:            2, DisableIdentity: true,
		MaintNotificationsConfig: &maintnotifications.Config{Mode: maintnotifications.ModeDisabled},
		// Callers retry, since only they know what may run twice.
		MaxRetries: -1, DialerRetries: 1,
		DialTimeout: shortTimeout, ReadTimeout: callTimeout, ContextTimeoutEnabled: true, PoolSize: poolSize,
	}
	if c.tlsConfig != nil {
		options.Dialer = tlsDialer(c.tlsConfig)
	}
	switch c.mode {
	case modeSentinel:
		l.first = redis.NewFailoverClient(options.Failover())
		if c.sentinelUser == "" && c.username != "" {
			options.SentinelUsername = c.username
			l.spare = redis.NewFailoverClient(options.Failover())
		}
	case modeCluster:
		cluster := options.Cluster()
		cluster.ClusterStateReloadInterval = 5 * time.Second
		l.first = redis.NewClusterClient(cluster)
	default:
		single := options.Simple()
		if c.socket != "" {
			single.Network, single.Addr = "unix", c.socket
		}
		l.first = redis.NewClient(single)
	}
	return l
}

// password reads the file for each new connection, so that a changed password needs no restart.
func (l *link) password() string {
	if l.config.passwordFile != "" {
		if password, err := readPassword(l.config.passwordFile); err == nil {
			return password
		}
	}
	return l.config.password
}

// keys names keys of this cluster. The braces put all of them in one slot of a Redis Cluster, as
// scripts require.
func (l *link) keys(names ...string) []string {
	keys := make([]string, len(names))
	for i, name := range names {
		keys[i] = "{" + l.config.name + "}:" + name
	}
	return keys
}

// script is Lua that Redis runs atomically, and the names of the keys it uses.
type script struct {
	source string
	hash   string
	keys   []string
	timed  bool
}

func newScript(source string, keys ...string) *script {
	return &script{source: source, hash: redis.NewScript(source).Hash(), keys: keys}
}

// clockLua opens the scripts that need the time, in microseconds. They take the agent's as their last
// argument, for servers that refuse TIME.
const clockLua = `
local micros, time = tonumber(table.remove(ARGV)), redis.pcall('TIME')
if time[1] then micros = time[1] * 1000000 + time[2] end
`

func newTimedScript(source string, keys ...string) *script {
	s := newScript(clockLua+source, keys...)
	s.timed = true
	return s
}

// once is a command that the client never sends again after a failure: a write that ran twice
// could undo a later one.
type once struct{ *redis.Cmd }

func (once) NoRetry() bool { return true }

// run runs a script that returns a list of strings.
func (l *link) run(ctx context.Context, s *script, arguments ...any) ([]string, error) {
	tail := []any{len(s.keys)}
	for _, key := range l.keys(s.keys...) {
		tail = append(tail, key)
	}
	if s.timed {
		arguments = append(slices.Clip(arguments), time.Now().UnixMicro())
	}
	send := func(head ...any) ([]string, error) {
		command := redis.NewCmd(ctx, slices.Concat(head, tail, arguments)...)
		if err := l.client().Process(ctx, once{command}); err != nil {
			return nil, err
		}
		return command.StringSlice()
	}
	try := func() ([]string, error) {
		reply, err := send("evalsha", s.hash)
		if redis.HasErrorPrefix(err, "NOSCRIPT") || errors.Is(err, redis.ErrNoScript) {
			return send("eval", s.source)
		}
		return reply, err
	}
	reply, err := try()
	if !redis.IsReadOnlyError(err) || l.config.mode == modeCluster {
		return reply, err
	}
	// After a failover behind one address, the open connections lead to a replica. It refuses a script
	// before its first write, and the client then closes the connection, so trying the next is safe.
	for left := l.client().PoolStats().TotalConns + 1; left > 0 && redis.IsReadOnlyError(err); left-- {
		reply, err = try()
	}
	return reply, err
}

// explain gives an error's text for a log or a caller. A server may quote what it was sent.
func (l *link) explain(err error) string {
	text := err.Error()
	for _, password := range []string{l.password(), l.config.password, l.config.sentinelPassword} {
		if password != "" {
			text = strings.ReplaceAll(text, password, "***")
		}
	}
	if l.wronglyAddressed(err) {
		text += "; this is a Redis Cluster, so write its address as redis+cluster://"
	}
	return text
}

func (l *link) wronglyAddressed(err error) bool {
	return l.config.mode != modeCluster && redis.HasErrorPrefix(err, "MOVED ")
}

// misconfigured reports an error that waiting will not cure.
func (l *link) misconfigured(err error) bool {
	var certificate *tls.CertificateVerificationError
	return errors.As(err, &certificate) || redis.IsAuthError(err) || redis.IsPermissionError(err) ||
		l.wronglyAddressed(err) || errors.Is(err, errRefused)
}
