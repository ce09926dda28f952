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

func readAgent(top *section) Agent {
	agent := Agent{Timeout: top.duration("agentTimeout", time.Second, time.Millisecond)}
	security := top.section("agentTLS", "enabled")
	address := top.text("agent")
	if address == "" || isOff(address) {
		return agent
	}
	encrypted, err := agent.setAddress(address)
	top.check("agent", err)
	agent.Token = top.secret("agentToken")
	if top.has("storeDir") {
		agent.StoreDir = filepath.Clean(top.text("storeDir"))
	}
	agent.QueueDir = readQueueDir(top)
	material := agent.readTLS(security, encrypted)
	identity := []string{agent.Network, agent.Address, agent.Token, agent.StoreDir, agent.QueueDir, agent.Timeout.String(), material}
	agent.Identity = fmt.Sprintf("%x", sha256.Sum256([]byte(strings.Join(identity, "\x00"))))
	return agent
}

func readQueueDir(top *section) string {
	dir := top.text("queueDir")
	if dir == "" {
		return DefaultQueueDir()
	}
	if isOff(dir) {
		return ""
	}
	return filepath.Clean(dir)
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
	if !s.boolean("enabled", implied || len(s.given) > 0) {
		if implied {
			s.fail("enabled", "is false, but the agent's address asks for TLS")
		}
		return ""
	}
	if a.Network == "unix" {
		s.problems.add(s.path, "needs an agent at HOST:PORT; a Unix socket has no TLS")
	}
	a.TLS = &tls.Config{MinVersion: tls.VersionTLS12, ServerName: s.text("serverName")}
	a.TLS.InsecureSkipVerify = s.boolean("insecureSkipVerify", false)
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
