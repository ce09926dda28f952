package cluster

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"os"
	"regexp"
	"strings"
	"time"

	"github.com/spf13/pflag"

	"github.com/traefik-lscache/traefik-lscache/plugin/textfile"
	"github.com/traefik-lscache/traefik-lscache/plugin/units"
)

const (
	defaultName      = "lscache"
	defaultTrust     = "30s"
	defaultLogLength = 100000
	defaultLogSize   = "32m"
	defaultObject    = "1m"

	minTrust        = time.Second
	minLogLength    = 100
	minLogSize      = 64 << 10
	maxSharedObject = 8 << 20
)

var namePattern = regexp.MustCompile(`^[A-Za-z0-9_.:-]{1,64}$`)

// Options holds the flags as they were typed. What is empty takes its default.
type Options struct {
	Address              string
	Name                 string
	Password             string
	PasswordFile         string
	SentinelUser         string
	SentinelPasswordFile string
	CA                   string
	Cert                 string
	Key                  string
	ServerName           string
	Trust                string
	LogLength            int
	LogSize              string
	SharedSize           string
	SharedObjectSize     string
}

// Register adds the cluster's flags.
func (o *Options) Register(flags *pflag.FlagSet) {
	flags.StringVar(&o.Address, "cluster", "", "`address` of the Redis or Valkey that links several agents: "+
		"redis://HOST:PORT, redis+sentinel://HOST,HOST/MASTER or redis+cluster://HOST,HOST (rediss for TLS)")
	flags.StringVar(&o.Name, "cluster-name", defaultName, "`name` that keeps this cluster apart from others in the same Redis")
	flags.StringVar(&o.Password, "cluster-password", "", "`password` for Redis; prefer its variable or --cluster-password-file")
	flags.StringVar(&o.PasswordFile, "cluster-password-file", "", "`file` that holds the password for Redis")
	flags.StringVar(&o.SentinelUser, "cluster-sentinel-user", "", "`name` of the Sentinels' user, if it is not the one in the address")
	flags.StringVar(&o.SentinelPasswordFile, "cluster-sentinel-password-file", "", "`file` that holds the Sentinels' password, if it differs")
	flags.StringVar(&o.CA, "cluster-tls-ca", "", "PEM `file` of the authorities that vouch for Redis, in place of the system's")
	flags.StringVar(&o.Cert, "cluster-tls-cert", "", "PEM `file` of a client certificate for Redis")
	flags.StringVar(&o.Key, "cluster-tls-key", "", "PEM `file` of that certificate's key")
	flags.StringVar(&o.ServerName, "cluster-tls-server-name", "", "`name` to expect in Redis's certificate, in place of its host")
	flags.StringVar(&o.Trust, "cluster-trust", defaultTrust, "longest `time` that an agent cut off from Redis serves an entry")
	flags.IntVar(&o.LogLength, "cluster-log-length", defaultLogLength, "`number` of purges that Redis keeps for agents that are away")
	flags.StringVar(&o.LogSize, "cluster-log-size", defaultLogSize, "`size` of those purges; at most an eighth of Redis's maxmemory is used")
	flags.StringVar(&o.SharedSize, "cluster-shared-size", "0", "`size` of the tier in Redis where agents share entries; 0 turns it off")
	flags.StringVar(&o.SharedObjectSize, "cluster-shared-object-size", defaultObject, "`size` of the largest body that is shared")
}

// Enabled reports whether the agent is to join a cluster.
func (o *Options) Enabled() bool { return strings.TrimSpace(o.Address) != "" }

// config is Options, checked.
type config struct {
	address
	name             string
	passwordFile     string
	sentinelUser     string
	sentinelPassword string
	tlsConfig        *tls.Config
	trust            time.Duration
	logLength        int
	logSize          int64
	sharedSize       int64
	sharedObjectSize int64
}

func (o *Options) resolve() (*config, error) {
	c := &config{name: cmp.Or(strings.TrimSpace(o.Name), defaultName), logLength: cmp.Or(o.LogLength, defaultLogLength)}
	var err error
	if c.address, err = parseAddress(o.Address); err != nil {
		return nil, fmt.Errorf("--cluster: %w", err)
	}
	if !namePattern.MatchString(c.name) {
		return nil, fmt.Errorf("--cluster-name: %q must be 1 to 64 letters, digits or _ . : -", c.name)
	}
	if c.trust, err = units.ParseDuration(cmp.Or(o.Trust, defaultTrust)); err != nil {
		return nil, fmt.Errorf("--cluster-trust: %w", err)
	}
	if c.trust < minTrust {
		return nil, fmt.Errorf("--cluster-trust: must be at least %v, got %v", minTrust, c.trust)
	}
	if c.logLength < minLogLength {
		return nil, fmt.Errorf("--cluster-log-length: must be at least %d, got %d", minLogLength, c.logLength)
	}
	if c.logSize, err = units.ParseSize(cmp.Or(o.LogSize, defaultLogSize)); err != nil {
		return nil, fmt.Errorf("--cluster-log-size: %w", err)
	}
	if c.logSize < minLogSize {
		return nil, fmt.Errorf("--cluster-log-size: must be at least 64k, got %s", o.LogSize)
	}
	if c.sharedSize, err = units.ParseSize(cmp.Or(o.SharedSize, "0")); err != nil {
		return nil, fmt.Errorf("--cluster-shared-size: %w", err)
	}
	if c.sharedObjectSize, err = units.ParseSize(cmp.Or(o.SharedObjectSize, defaultObject)); err != nil {
		return nil, fmt.Errorf("--cluster-shared-object-size: %w", err)
	}
	if c.sharedObjectSize > maxSharedObject {
		return nil, fmt.Errorf("--cluster-shared-object-size: must be at most 8m, got %s", o.SharedObjectSize)
	}
	if err := o.resolvePasswords(c); err != nil {
		return nil, err
	}
	return c, o.resolveTLS(c)
}

func (o *Options) resolvePasswords(c *config) (err error) {
	if c.password != "" && o.Password != "" || cmp.Or(c.password, o.Password) != "" && o.PasswordFile != "" {
		return errors.New("give the password once: in --cluster, --cluster-password or --cluster-password-file")
	}
	c.password, c.passwordFile = cmp.Or(c.password, strings.TrimSpace(o.Password)), o.PasswordFile
	if o.PasswordFile != "" {
		if c.password, err = readPassword(o.PasswordFile); err != nil {
			return fmt.Errorf("--cluster-password-file: %w", err)
		}
	}
	c.sentinelUser, c.sentinelPassword = strings.TrimSpace(o.SentinelUser), c.password
	if o.SentinelPasswordFile != "" {
		if c.sentinelPassword, err = readPassword(o.SentinelPasswordFile); err != nil {
			return fmt.Errorf("--cluster-sentinel-password-file: %w", err)
		}
	}
	return nil
}

func readPassword(path string) (string, error) {
	content, err := textfile.Read(path)
	if err != nil {
		return "", err
	}
	password := strings.TrimSpace(content)
	if password == "" || strings.ContainsAny(password, "\r\n") {
		return "", fmt.Errorf("%s must hold the password as one line", path)
	}
	return password, nil
}

func (o *Options) resolveTLS(c *config) error {
	if !c.tls {
		if o.CA+o.Cert+o.Key+o.ServerName != "" {
			return errors.New("the --cluster-tls-* flags need an address that starts with rediss")
		}
		return nil
	}
	c.tlsConfig = &tls.Config{MinVersion: tls.VersionTLS12, ServerName: strings.TrimSpace(o.ServerName)}
	if o.CA != "" {
		authorities, err := os.ReadFile(o.CA)
		if err != nil {
			return fmt.Errorf("--cluster-tls-ca: %w", err)
		}
		c.tlsConfig.RootCAs = x509.NewCertPool()
		if !c.tlsConfig.RootCAs.AppendCertsFromPEM([]byte(strings.TrimPrefix(string(authorities), "\ufeff"))) {
			return fmt.Errorf("--cluster-tls-ca: %s holds no PEM certificate", o.CA)
		}
	}
	if o.Cert+o.Key == "" {
		return nil
	}
	// Read at each handshake, so that a renewed certificate needs no restart.
	c.tlsConfig.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) {
		certificate, err := tls.LoadX509KeyPair(o.Cert, cmp.Or(o.Key, o.Cert))
		if err != nil {
			return nil, fmt.Errorf("--cluster-tls-cert and --cluster-tls-key: %w", err)
		}
		return &certificate, nil
	}
	_, err := c.tlsConfig.GetClientCertificate(nil)
	return err
}
