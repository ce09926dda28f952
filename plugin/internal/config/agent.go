package config

import (
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"
)

// The longest path that fits a socket address on Linux.
const maxSocketPath = 107

func agentTopic() *Topic {
	return &Topic{Title: "The agent", finish: readAgent, Settings: []*Setting{
		{Name: "agent", Common: true, Effect: Neither,
			Doc: "The agent's address: `unix:///run/lscache/agent.sock`, `HOST:PORT` or `tls://HOST:PORT`. Without it, the middleware caches in memory only."},
		{Name: "agentTimeout", Default: "1s", Effect: Neither, read: func(v *value) { v.s.Agent.Timeout = v.duration(time.Millisecond) },
			Doc: "How long a request waits for the agent before it goes to the backend."},
		{Name: "agentToken", Effect: Neither, Doc: "The token that the agent asks for. Traefik's API shows it, so prefer one of the next two."},
		{Name: "agentTokenFile", Effect: Neither, Doc: "A file that holds the agent's token."},
		{Name: "agentTokenEnv", Effect: Neither, Doc: "A variable that holds the agent's token. Its name must start with `LSCACHE_`."},
		{Name: "agentTLS", Effect: Neither, Doc: "TLS for the connection to the agent. `agentTLS: on` is short for `agentTLS.enabled: on`."},
		{Name: "agentTLS.enabled", Default: "off", Effect: Neither, Doc: "Turns TLS on. An address with `tls://`, or any other key of `agentTLS`, does that too."},
		{Name: "agentTLS.ca", Effect: Neither, Doc: "The authority that signed the agent's certificate, as a file or as PEM text. Without it, the system's authorities count."},
		{Name: "agentTLS.cert", Effect: Neither, Doc: "A client certificate for a proxy in front of the agent, as a file or as PEM text."},
		{Name: "agentTLS.key", Effect: Neither, Doc: "The key of that certificate, as a file or as PEM text."},
		{Name: "agentTLS.serverName", Effect: Neither, Doc: "The name to expect in the agent's certificate. Without it, that is the host in `agent`."},
		{Name: "agentTLS.insecureSkipVerify", Default: "off", Effect: Neither, Doc: "Accepts any certificate."},
		{Name: "storeDir", Effect: Neither, Doc: "Where the agent's `--dir` is mounted in Traefik. The plugin then reads bodies from there itself, which makes disk hits faster."},
		{Name: "queueDir", Effect: Neither,
			Doc: "Where purges wait while the agent is away, or while `agent` is left out. Without it, that is a temporary folder, so in a container name a volume. With `off` they wait in memory only."},
	}}
}

func readAgent(top *section, s *Settings) {
	agent := &s.Agent
	security := top.section("agentTLS", "enabled")
	if dir := top.text("queueDir"); dir == "" {
		agent.QueueDir = DefaultQueueDir()
	} else if !isOff(dir) {
		agent.QueueDir = filepath.Clean(dir)
	}
	address := top.text("agent")
	if address == "" || isOff(address) {
		return
	}
	encrypted, err := agent.setAddress(address)
	top.check("agent", err)
	agent.Token = top.secret("agentToken")
	if top.has("storeDir") {
		agent.StoreDir = filepath.Clean(top.text("storeDir"))
	}
	material := agent.readTLS(security, encrypted)
	identity := []string{agent.Network, agent.Address, agent.Token, agent.StoreDir, agent.QueueDir, agent.Timeout.String(), material}
	agent.Identity = fmt.Sprintf("%x", sha256.Sum256([]byte(strings.Join(identity, "\x00"))))
}

// DefaultQueueDir is a folder that nearly every Traefik can write.
func DefaultQueueDir() string {
	return filepath.Join(os.TempDir(), "lscache-"+strconv.Itoa(os.Getuid()))
}

// setAddress reports whether the address itself asks for TLS.
func (a *Agent) setAddress(text string) (bool, error) {
	if strings.HasPrefix(strings.ToLower(text), "unix:") {
		return false, a.setSocket(strings.TrimPrefix(text[len("unix:"):], "//"))
	}
	if strings.HasPrefix(text, "/") || strings.HasPrefix(text, "./") {
		return false, a.setSocket(text)
	}
	scheme, endpoint, hasScheme := strings.Cut(strings.ToLower(text), "://")
	if !hasScheme {
		return false, a.setEndpoint(scheme)
	}
	switch scheme {
	case "tcp", "grpc", "http", "h2c":
		return false, a.setEndpoint(endpoint)
	case "tls", "grpcs", "https":
		return true, a.setEndpoint(endpoint)
	}
	return false, fmt.Errorf("the scheme %w", notOneOf(scheme, []string{"unix", "tcp", "tls"}))
}

func (a *Agent) setSocket(path string) error {
	if path == "" {
		return errors.New("the socket's path is missing; write unix:///run/lscache/agent.sock")
	}
	a.Network = "unix"
	a.Address = filepath.Clean(path)
	if len(a.Address) > maxSocketPath {
		return fmt.Errorf("the socket's path has %d bytes; the limit is %d", len(a.Address), maxSocketPath)
	}
	return nil
}

func (a *Agent) setEndpoint(endpoint string) error {
	if strings.Contains(endpoint, "@") {
		return errors.New("the address cannot hold credentials; use agentToken")
	}
	host, port, err := net.SplitHostPort(strings.TrimSuffix(endpoint, "/"))
	number, _ := strconv.Atoi(port)
	if err != nil || number < 1 || number > 65535 || strings.ContainsAny(host, " /") {
		return fmt.Errorf("%.80q is not an address; write unix:///run/lscache/agent.sock, HOST:PORT or tls://HOST:PORT", endpoint)
	}
	if host == "" {
		host = "127.0.0.1"
	}
	a.Network = "tcp"
	a.Address = net.JoinHostPort(host, port)
	return nil
}

// readTLS returns text that differs whenever the resulting TLS configuration does.
func (a *Agent) readTLS(s *section, implied bool) string {
	if !s.at("enabled").booleanOr(implied || len(s.given) > 0) {
		if implied {
			s.fail("enabled", "is false, but the agent's address asks for TLS")
		}
		return ""
	}
	if a.Network == "unix" {
		s.problems.add(s.path, "needs an agent at HOST:PORT; a Unix socket has no TLS")
	}
	a.TLS = &tls.Config{MinVersion: tls.VersionTLS12, ServerName: s.text("serverName")}
	a.TLS.InsecureSkipVerify = s.at("insecureSkipVerify").boolean()
	if a.TLS.ServerName == "" {
		a.TLS.ServerName, _, _ = net.SplitHostPort(a.Address)
	}
	authority := s.pem("ca")
	if authority != "" {
		a.TLS.RootCAs = x509.NewCertPool()
		if !a.TLS.RootCAs.AppendCertsFromPEM([]byte(authority)) {
			s.fail("ca", "holds no certificate in PEM form")
		}
	}
	certificate := s.pem("cert")
	if s.has("cert") != s.has("key") {
		s.problems.add(s.path, "cert and key go together")
	} else if certificate != "" {
		pair, err := tls.X509KeyPair([]byte(certificate), []byte(s.pem("key")))
		s.check("cert", err)
		a.TLS.Certificates = []tls.Certificate{pair}
	}
	return strings.Join([]string{a.TLS.ServerName, strconv.FormatBool(a.TLS.InsecureSkipVerify), authority, certificate}, "\x00")
}

// pem reads PEM text, or the file that holds it, as Traefik's own TLS settings do.
func (s *section) pem(key string) string {
	text := s.text(key)
	if text == "" || strings.Contains(text, "-----BEGIN") {
		return text
	}
	content, found := s.readFile(key, text)
	if found && strings.TrimSpace(content) == "" {
		s.fail(key, text+" is empty")
	}
	return content
}
