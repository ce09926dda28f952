package cli

import (
	"crypto/x509"
	"encoding/pem"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/agent/internal/agenttest"
)

func tempFile(t *testing.T, data []byte) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "file")
	if err := os.WriteFile(path, data, 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestUnreachableAgentIsExplained(t *testing.T) {
	useAgent(t)
	socket := filepath.Join(agenttest.ShortDir(t), "agent.sock")
	stats := []string{"stats", "--agent", "unix://" + socket}
	lscache(t, exitUnreachable, stats, socket, "does not exist", "lscache serve")

	silent, err := net.ListenUnix("unix", &net.UnixAddr{Name: socket})
	if err != nil {
		t.Fatal(err)
	}
	lscache(t, exitUnreachable, append(stats, "--timeout", "200ms"), socket, "within 200ms")
	silent.SetUnlinkOnClose(false)
	_ = silent.Close()
	lscache(t, exitUnreachable, stats, socket, "nothing listens", "has stopped")

	web := httptest.NewServer(http.NotFoundHandler())
	defer web.Close()
	lscache(t, exitUnreachable, []string{"stats", "--agent", web.URL}, web.URL, "not of its --admin")
	lscache(t, exitUnreachable, []string{"stats", "--agent", "tls://" + web.Listener.Addr().String()}, "does not speak TLS")
}

func TestTokenAndTLS(t *testing.T) {
	// Only its certificate is wanted, which is valid for 127.0.0.1.
	donor := httptest.NewTLSServer(nil)
	donor.Close()
	key, err := x509.MarshalPKCS8PrivateKey(donor.TLS.Certificates[0].PrivateKey)
	if err != nil {
		t.Fatal(err)
	}
	certificate := tempFile(t, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: donor.Certificate().Raw}))
	agent := useAgent(t, "--listen=127.0.0.1:0", "--token=secret", "--tls-cert="+certificate,
		"--tls-key="+tempFile(t, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})))

	lscache(t, exitUnreachable, []string{"stats"}, agent.Address, "tls://")
	lscache(t, exitUnreachable, []string{"stats", "--agent", "tls://" + agent.Address}, "unknown authority", "--tls-ca")
	t.Setenv("LSCACHE_TLS_CA", certificate)
	lscache(t, exitUnreachable, []string{"stats", "--tls-server-name", "other.test"}, "not other.test")
	lscache(t, exitUnreachable, []string{"stats"}, "requires a token", "--token-file")
	t.Setenv("LSCACHE_TOKEN", "wrong")
	lscache(t, exitUnreachable, []string{"stats"}, "refused the token")
	lscache(t, 0, []string{"stats", "--token-file", tempFile(t, []byte("\uFEFFsecret\r\n"))}, "0 entries")
}

func TestAgentIsFoundFromItsOwnVariable(t *testing.T) {
	agent := useAgent(t)
	t.Setenv("LSCACHE_AGENT", "")
	t.Setenv("LSCACHE_LISTEN", "127.0.0.1:0, "+agent.Address)
	lscache(t, 0, []string{"stats"}, agent.Dir)
}
