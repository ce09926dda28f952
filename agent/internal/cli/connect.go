package cli

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"os"
	"strings"
	"time"

	"github.com/spf13/pflag"

	"github.com/traefik-lscache/traefik-lscache/agent/internal/remote"
	"github.com/traefik-lscache/traefik-lscache/agent/internal/visit"
	"github.com/traefik-lscache/traefik-lscache/plugin/textfile"
	"github.com/traefik-lscache/traefik-lscache/plugin/units"
)

const defaultAgent = "unix:///run/lscache/agent.sock"

// agentFlags says how to reach the agent.
type agentFlags struct {
	address, token, tokenFile, ca, serverName string

	timeout timeout
}

// The variables are read later, so that help never shows a token as a default.
func (f *agentFlags) register(flags *pflag.FlagSet) {
	flags.StringVar(&f.address, "agent", "", "`address`: unix:///PATH, HOST:PORT or tls://HOST:PORT (default $LSCACHE_AGENT, or "+defaultAgent+")")
	flags.StringVar(&f.token, "token", "", "the agent's `token` (default $LSCACHE_TOKEN)")
	flags.StringVar(&f.tokenFile, "token-file", "", "`file` that holds the token (default $LSCACHE_TOKEN_FILE)")
	flags.StringVar(&f.ca, "tls-ca", "", "PEM `file` to verify the agent's certificate with; turns on TLS (default $LSCACHE_TLS_CA)")
	flags.StringVar(&f.serverName, "tls-server-name", "", "`name` in the agent's certificate (default $LSCACHE_TLS_SERVER_NAME)")
	f.timeout.register(flags, "how long to wait for each answer")
}

func (f *agentFlags) connect() (*remote.Agent, error) {
	token, err := f.readToken()
	if err != nil {
		return nil, usageError{err}
	}
	security, err := f.tlsConfig()
	if err != nil {
		return nil, usageError{err}
	}
	address := cmp.Or(f.address, os.Getenv("LSCACHE_AGENT"), listening(), defaultAgent)
	agent, err := remote.New(remote.Options{Address: address, Token: token, TLS: security, Timeout: time.Duration(f.timeout)})
	if err != nil {
		return nil, usageError{err}
	}
	return agent, nil
}

// listening finds the agent from its own variable, so that commands in its container need no flag.
func listening() string {
	addresses := strings.Split(os.Getenv("LSCACHE_LISTEN"), ",")
	for _, address := range addresses {
		if strings.Contains(address, "unix:") {
			return address
		}
	}
	return addresses[0]
}

func (f *agentFlags) readToken() (string, error) {
	token, file := f.token, f.tokenFile
	if token == "" && file == "" {
		token, file = os.Getenv("LSCACHE_TOKEN"), os.Getenv("LSCACHE_TOKEN_FILE")
	}
	if token != "" && file != "" {
		return "", errors.New("give the token or its file, not both")
	}
	if file != "" {
		var err error
		if token, err = textfile.Read(file); err != nil {
			return "", fmt.Errorf("the token's file: %w", err)
		}
	}
	if strings.TrimSpace(token) == "" {
		return "", nil
	}
	return textfile.Token(token)
}

// tlsConfig returns nil if no flag asks for TLS.
func (f *agentFlags) tlsConfig() (*tls.Config, error) {
	ca, name := cmp.Or(f.ca, os.Getenv("LSCACHE_TLS_CA")), cmp.Or(f.serverName, os.Getenv("LSCACHE_TLS_SERVER_NAME"))
	if ca == "" && name == "" {
		return nil, nil
	}
	config := &tls.Config{MinVersion: tls.VersionTLS12, ServerName: name}
	if ca == "" {
		return config, nil
	}
	pem, err := os.ReadFile(ca)
	if err != nil {
		return nil, fmt.Errorf("--tls-ca: %w", err)
	}
	config.RootCAs = x509.NewCertPool()
	if !config.RootCAs.AppendCertsFromPEM([]byte(strings.TrimPrefix(string(pem), "\uFEFF"))) {
		return nil, fmt.Errorf("--tls-ca: %s holds no PEM certificate", ca)
	}
	return config, nil
}

// siteFlags says how to request pages.
type siteFlags struct {
	headers []string
	timeout timeout
	options visit.Options
}

func (f *siteFlags) register(flags *pflag.FlagSet) {
	flags.StringArrayVarP(&f.headers, "header", "H", nil, "send a `header`, as \"Name: value\", or \"mobile\" for a phone's; can be repeated")
	flags.StringVar(&f.options.ConnectTo, "connect-to", "", "connect to Traefik at `HOST:PORT`, whatever the URL's host")
	flags.BoolVarP(&f.options.Insecure, "insecure", "k", false, "accept any TLS certificate")
	f.timeout.register(flags, "how long one request may take")
}

// ignoreAgent lets scripts give --agent to every command, even to one that needs no agent.
func ignoreAgent(flags *pflag.FlagSet) {
	flags.String("agent", "", "")
	_ = flags.MarkHidden("agent")
}

func (f *siteFlags) client() (*visit.Client, error) {
	var err error
	if f.options.Header, err = visit.ParseHeader(f.headers); err != nil {
		return nil, usagef("--header: %w", err)
	}
	if _, _, err := net.SplitHostPort(f.options.ConnectTo); err != nil && f.options.ConnectTo != "" {
		return nil, usagef("--connect-to takes HOST:PORT: %w", err)
	}
	f.options.Timeout = time.Duration(f.timeout)
	return visit.NewClient(f.options), nil
}

// timeout is a flag that is written like the plugin's durations.
type timeout time.Duration

func (t *timeout) register(flags *pflag.FlagSet, usage string) {
	*t = timeout(30 * time.Second)
	flags.Var(t, "timeout", usage)
}

func (t *timeout) String() string { return time.Duration(*t).String() }

func (*timeout) Type() string { return "duration" }

func (t *timeout) Set(text string) error {
	duration, err := units.ParseDuration(text)
	if err == nil && duration <= 0 {
		err = errors.New("must be more than 0")
	}
	*t = timeout(duration)
	return err
}
