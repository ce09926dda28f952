package server

import (
	"crypto/tls"
	"errors"
	"fmt"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/pflag"

	"github.com/traefik-lscache/traefik-lscache/agent/internal/access"
	"github.com/traefik-lscache/traefik-lscache/agent/internal/cluster"
	"github.com/traefik-lscache/traefik-lscache/agent/internal/kv"
	"github.com/traefik-lscache/traefik-lscache/agent/internal/store"
	"github.com/traefik-lscache/traefik-lscache/plugin/textfile"
	"github.com/traefik-lscache/traefik-lscache/plugin/units"
)

const (
	minStoreSize = 64 << 10
	minMemory    = 1 << 20
	defaultLease = 3 * time.Second
)

// Options is the settings of `lscache serve`.
type Options struct {
	Listen     []string
	SocketMode os.FileMode
	Dir        string
	MaxSize    int64
	MaxMemory  int64
	Quotas     store.Quotas
	Token      Secret
	AccessFile string
	TLSCert    string
	TLSKey     string
	Admin      string
	AdminToken Secret
	Values     kv.Options
	Cluster    cluster.Options
	// Lease is how long a plugin may trust its memory after a ping. Plugins ping each second.
	Lease time.Duration
	// HoldLoad keeps the store loading until the process gets SIGUSR1, so that a small store can stand for a large one.
	HoldLoad bool
}

// Register sets the defaults and binds the options to flags.
func (o *Options) Register(flags *pflag.FlagSet) {
	// For scenarios alone: the time limits of purges, here and in the plugin, count on the default.
	flags.DurationVar(&o.Lease, "test-lease", defaultLease, "")
	_ = flags.MarkHidden("test-lease")
	flags.BoolVar(&o.HoldLoad, "test-hold-load", false, "")
	_ = flags.MarkHidden("test-hold-load")
	flags.StringSliceVar(&o.Listen, "listen", []string{"unix:///run/lscache/agent.sock"},
		"`address` for plugins and commands: unix:///PATH or HOST:PORT; can be repeated")
	parsedVar(flags, &o.SocketMode, parseMode, "socket-mode", "0666", "permissions of a Unix socket, in `octal`")
	flags.StringVar(&o.Dir, "dir", "/var/lib/lscache", "`folder` of the store")
	parsedVar(flags, &o.MaxSize, sizeFrom(minStoreSize), "max-size", "1g", "`size` of the cache on disk")
	parsedVar(flags, &o.MaxMemory, sizeFrom(minMemory), "max-memory", "512m",
		"`size` of the cache's index in memory; an entry takes about 400 bytes")
	flags.Var(&quotaFlag{&o.Quotas}, "site-max-size",
		"`size` that each site may take, or SITE=SIZE for one site; can be repeated (default: no limit)")
	o.Token.register(flags, "token", "that callers must present; required for TCP beyond loopback")
	flags.StringVar(&o.AccessFile, "access-file", "", "`file` of limited tokens, one a line: TOKEN read|purge [SITE...]")
	flags.StringVar(&o.TLSCert, "tls-cert", "", "PEM `file` with the certificate chain; turns on TLS for TCP addresses")
	flags.StringVar(&o.TLSKey, "tls-key", "", "PEM `file` with the certificate's key")
	flags.StringVar(&o.Admin, "admin", "", "`address` of the dashboard and metrics, as HOST:PORT (default: off)")
	o.AdminToken.register(flags, "admin-token", "of the dashboard and metrics (default: the agent's token)")
	o.Values.Register(flags)
	o.Cluster.Register(flags)
}

// parsed is a flag with a syntax of its own.
type parsed[T any] struct {
	target *T
	parse  func(string) (T, error)
	text   string
}

func parsedVar[T any](flags *pflag.FlagSet, target *T, parse func(string) (T, error), name, initial, usage string) {
	value := &parsed[T]{target: target, parse: parse}
	if err := value.Set(initial); err != nil {
		panic(err)
	}
	flags.Var(value, name, usage)
}

func (p *parsed[T]) String() string { return p.text }

func (p *parsed[T]) Type() string { return "value" }

func (p *parsed[T]) Set(text string) error {
	value, err := p.parse(text)
	if err == nil {
		*p.target, p.text = value, text
	}
	return err
}

func sizeFrom(least int64) func(string) (int64, error) {
	return func(text string) (int64, error) {
		size, err := units.ParseSize(text)
		if err == nil && size < least {
			err = fmt.Errorf("must be at least %dk; a number without a unit counts bytes", least>>10)
		}
		return size, err
	}
}

func parseMode(text string) (os.FileMode, error) {
	mode, err := strconv.ParseUint(strings.TrimPrefix(strings.TrimSpace(text), "0o"), 8, 9)
	if err != nil {
		return 0, errors.New("must be octal permissions, such as 0660")
	}
	return os.FileMode(mode), nil
}

// Secret is a token that is given directly or in a file.
type Secret struct {
	flag, value, file string
}

func (s *Secret) register(flags *pflag.FlagSet, name, purpose string) {
	s.flag = "--" + name
	flags.StringVar(&s.value, name, "", "`token` "+purpose)
	flags.StringVar(&s.file, name+"-file", "", "`file` that holds the value of "+s.flag)
}

// read returns "" if no token is set.
func (s *Secret) read() (string, error) {
	if s.value == "" && s.file == "" {
		return "", nil
	}
	if s.value != "" && s.file != "" {
		return "", fmt.Errorf("give either %s or %[1]s-file, not both", s.flag)
	}
	text := s.value
	if s.file != "" {
		var err error
		if text, err = textfile.Read(s.file); err != nil {
			return "", fmt.Errorf("%s-file: %w", s.flag, err)
		}
	}
	token, err := textfile.Token(text)
	if err != nil {
		return "", fmt.Errorf("%s: %w", s.flag, err)
	}
	return token, nil
}

// limitedTokens reads --access-file.
func (o *Options) limitedTokens(token, adminToken string) (access.Tokens, error) {
	if o.AccessFile == "" {
		return access.Tokens{}, nil
	}
	if token == "" {
		return nil, errors.New("--access-file needs --token or --token-file: without one, every caller may do everything")
	}
	text, err := textfile.Read(o.AccessFile)
	if err != nil {
		return nil, fmt.Errorf("--access-file: %w", err)
	}
	limited, err := access.Parse(text)
	if err != nil {
		return nil, fmt.Errorf("--access-file: %s, %w", o.AccessFile, err)
	}
	if limited.Has(token) || limited.Has(adminToken) {
		return nil, errors.New("--access-file holds the value of --token or --admin-token, which cannot be limited")
	}
	return limited, nil
}

// tlsConfig returns nil if TLS is off.
func (o *Options) tlsConfig() (*tls.Config, error) {
	if o.TLSCert == "" && o.TLSKey == "" {
		return nil, nil
	}
	if o.TLSCert == "" || o.TLSKey == "" {
		return nil, errors.New("--tls-cert and --tls-key must be given together")
	}
	source := &certificate{certFile: o.TLSCert, keyFile: o.TLSKey}
	if err := source.load(); err != nil {
		return nil, err
	}
	return &tls.Config{MinVersion: tls.VersionTLS12, NextProtos: []string{"h2", "http/1.1"}, GetCertificate: source.get}, nil
}
