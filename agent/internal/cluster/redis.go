package cluster

import (
	"context"
	"crypto/tls"
	"errors"
	"slices"
	"strings"
	"sync"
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
	client redis.UniversalClient
	config *config
}

func newLink(c *config) *link {
	silenceLibrary()
	l := &link{config: c}
	options := &redis.UniversalOptions{
		Addrs: c.hosts, DB: c.database, MasterName: c.master, TLSConfig: c.tlsConfig,
		CredentialsProvider: func() (string, string) { return c.username, l.password() },
		SentinelPassword:    c.sentinelPassword,
		Protocol:            2, DisableIdentity: true,
		MaintNotificationsConfig: &maintnotifications.Config{Mode: maintnotifications.ModeDisabled},
		// Callers retry, since only they know what may run twice.
		MaxRetries: -1, DialerRetries: 1,
		DialTimeout: shortTimeout, ReadTimeout: callTimeout, ContextTimeoutEnabled: true, PoolSize: poolSize,
	}
	switch c.mode {
	case modeSentinel:
		l.client = redis.NewFailoverClient(options.Failover())
	case modeCluster:
		cluster := options.Cluster()
		cluster.ClusterStateReloadInterval = 5 * time.Second
		l.client = redis.NewClusterClient(cluster)
	default:
		single := options.Simple()
		if c.socket != "" {
			single.Network, single.Addr = "unix", c.socket
		}
		l.client = redis.NewClient(single)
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
}

func newScript(source string, keys ...string) *script {
	return &script{source: source, hash: redis.NewScript(source).Hash(), keys: keys}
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
	send := func(head ...any) ([]string, error) {
		command := redis.NewCmd(ctx, slices.Concat(head, tail, arguments)...)
		if err := l.client.Process(ctx, once{command}); err != nil {
			return nil, err
		}
		return command.StringSlice()
	}
	reply, err := send("evalsha", s.hash)
	if redis.HasErrorPrefix(err, "NOSCRIPT") || errors.Is(err, redis.ErrNoScript) {
		return send("eval", s.source)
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
		l.wronglyAddressed(err)
}
