package redistest

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"os"
	"path/filepath"
	"testing"
	"time"
)

// ServerName is the only name in a server's certificate.
const ServerName = "redis.test"

// TLS is how to reach a server that demands a client certificate. One self-signed certificate is
// the server's, the client's and the authority.
type TLS struct {
	Address  string
	CertFile string
	KeyFile  string
}

// StartTLS runs a server that also listens with TLS.
func StartTLS(t testing.TB, args ...string) (*Server, TLS) {
	t.Helper()
	Need(t)
	dir, port := t.TempDir(), FreePort(t)
	secure := TLS{"127.0.0.1:" + port, filepath.Join(dir, "cert.pem"), filepath.Join(dir, "key.pem")}
	if err := secure.write(); err != nil {
		t.Fatal(err)
	}
	return Start(t, append(args, "--tls-port", port, "--tls-cert-file", secure.CertFile, "--tls-key-file", secure.KeyFile,
		"--tls-ca-cert-file", secure.CertFile)...), secure
}

func (s TLS) write() error {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return err
	}
	template := &x509.Certificate{DNSNames: []string{ServerName}, NotAfter: time.Now().Add(time.Hour), IsCA: true, BasicConstraintsValid: true}
	template.Subject.CommonName = ServerName
	certificate, certificateErr := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	private, keyErr := x509.MarshalPKCS8PrivateKey(key)
	return errors.Join(certificateErr, keyErr,
		os.WriteFile(s.CertFile, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate}), 0o600),
		os.WriteFile(s.KeyFile, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: private}), 0o600))
}
