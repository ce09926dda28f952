package config

import (
	"crypto/x509"
	"encoding/pem"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
)

// saved writes a file and returns its path as a JSON string.
func saved(t *testing.T, content string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "file")
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return strconv.Quote(path)
}

func TestAgentAddresses(t *testing.T) {
	for address, want := range map[string]string{
		"unix:///run/A.sock": "unix /run/A.sock false", "UNIX:/run/A.sock": "unix /run/A.sock false", "/run/A.sock": "unix /run/A.sock false",
		"Agent:9190": "tcp agent:9190 false", "tcp://[::1]:9190/": "tcp [::1]:9190 false", ":9190": "tcp 127.0.0.1:9190 false",
		"tls://agent:9190": "tcp agent:9190 true",
	} {
		agent := resolve(t, `{"agent": "`+address+`"}`).Agent
		expect(t, address, agent.Network+" "+agent.Address+" "+strconv.FormatBool(agent.TLS != nil), want)
	}
}

func TestWrongAgents(t *testing.T) {
	for keys, want := range map[string]string{
		`"agent": "agent"`:                                                  `agent: "agent" is not an address`,
		`"agent": "agent:99999"`:                                            "is not an address",
		`"agent": "unx:///a"`:                                               "did you mean unix?",
		`"agent": "unix://"`:                                                "path is missing",
		`"agent": "/` + strings.Repeat("a", 107) + `"`:                      "the limit is 107",
		`"agent": "tcp://me:secret@a:1"`:                                    "use agentToken",
		`"agent": "/a", "agentTLS": true`:                                   "a Unix socket has no TLS",
		`"agent": "tls://a:1", "agentTLS": false`:                           "asks for TLS",
		`"agent": "a:1", "agentTLS": {"key": "-----BEGIN"}`:                 "cert and key go together",
		`"agent": "a:1", "agentTLS": {"ca": ` + saved(t, "text") + `}`:      "agentTLS.ca: holds no certificate",
		`"agent": "a:1", "agentToken": "a", "agentTokenEnv": "LSCACHE_A"`:   "agentToken: cannot be set together with agentTokenEnv",
		`"agent": "a:1", "agentTokenEnv": "HOME"`:                           "starts with LSCACHE_",
		`"agent": "a:1", "agentTokenEnv": "LSCACHE_UNSET"`:                  "is not set in Traefik's environment",
		`"agent": "a:1", "agentTokenFile": ` + strconv.Quote(t.TempDir()):   "is not a regular file",
		`"agent": "a:1", "agentTokenFile": "absent"`:                        "no such file",
		`"agent": "a:1", "agentTokenFile": ` + saved(t, "\n"):               "the token is empty",
		`"agent": "a:1", "agentTokenFile": ` + saved(t, "a\nb"):             "one line of printable ASCII",
		`"manager.tokenFile": ` + saved(t, strings.Repeat("a", (1<<20)+1)):  "larger than the limit",
		`"manager.tokenFile": ` + saved(t, "\xff\xfe\x00\x00a\x00\x00\x00"): "is not text",
	} {
		expectError(t, "{"+keys+"}", want)
	}
}

func TestTokenFilesAsEditorsSaveThem(t *testing.T) {
	for _, content := range []string{"ab", "ab\n", " ab \r\n\r\n", "\ufeffab\n", "\xff\xfea\x00b\x00\r\x00\n\x00", "\xfe\xff\x00a\x00b", "a\x00b\x00"} {
		expect(t, strconv.Quote(content), resolve(t, `{"agent": "a:1", "agentTokenFile": `+saved(t, content)+`}`).Agent.Token, "ab")
	}
}

func TestTokenFromAVariable(t *testing.T) {
	// The interpreter has its own environment, which t.Setenv does not reach.
	if err := os.Setenv("LSCACHE_TEST_TOKEN", "secret\n"); err != nil {
		t.Fatal(err)
	}
	expect(t, "token", resolve(t, `{"manager": {"tokenEnv": "LSCACHE_TEST_TOKEN"}}`).Manager.Token, "secret")
}

func TestAgentTLSVerifiesWithTheGivenAuthority(t *testing.T) {
	server := httptest.NewTLSServer(http.NotFoundHandler())
	defer server.Close()
	key, err := x509.MarshalPKCS8PrivateKey(server.TLS.Certificates[0].PrivateKey)
	if err != nil {
		t.Fatal(err)
	}
	certificate := saved(t, string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: server.Certificate().Raw})))
	inlineKey := strconv.Quote(string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})))
	for keys, want := range map[string]bool{
		`"ca": ` + certificate + `, "cert": ` + certificate + `, "key": ` + inlineKey: true,
		`"ca": ` + certificate + `, "serverName": "other.test"`:                       false,
		`"enabled": true`:            false,
		`"insecureSkipVerify": true`: true,
	} {
		agent := resolve(t, `{"agent": "`+server.Listener.Addr().String()+`", "agentTLS": {`+keys+`}}`).Agent
		client := &http.Client{Transport: &http.Transport{TLSClientConfig: agent.TLS, DisableKeepAlives: true}}
		response, err := client.Get(server.URL)
		if err == nil {
			_ = response.Body.Close()
		}
		if (err == nil) != want {
			t.Errorf("%.60s: %v", keys, err)
		}
	}
}

func TestIdentityTellsConnectionsApart(t *testing.T) {
	seen := map[string]bool{}
	for _, keys := range []string{
		`"a:1"`, `"a:2"`, `"tls://a:1"`, `"a:1", "agentToken": "t"`, `"a:1", "agentTLS": {"serverName": "b"}`, `"a:1", "storeDir": "/d"`,
	} {
		identity := resolve(t, `{"agent": `+keys+`}`).Agent.Identity
		if seen[identity] {
			t.Errorf("%s would share a connection with other settings", keys)
		}
		seen[identity] = true
	}
	if !seen[resolve(t, `{"agent": "tcp://A:1", "memory": "1m"}`).Agent.Identity] {
		t.Error("two spellings of one agent do not share a connection")
	}
}
