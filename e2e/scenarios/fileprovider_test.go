package scenarios

import (
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/demosite"
	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
	"github.com/traefik-lscache/traefik-lscache/e2e/internal/stack"
)

// example returns a file of deploy/file with each old text replaced by the new one after it.
func example(t *testing.T, name string, replacements ...string) string {
	t.Helper()
	data, err := os.ReadFile(filepath.Join(harness.Root(t), "deploy/file", name))
	harness.Must(t, err)
	for i := 0; i < len(replacements); i += 2 {
		if !strings.Contains(string(data), replacements[i]) {
			t.Fatalf("%s no longer says %s", name, replacements[i])
		}
	}
	return strings.NewReplacer(replacements...).Replace(string(data))
}

func TestFileProviderExample(t *testing.T) {
	t.Parallel()
	site := httptest.NewServer(demosite.New(demosite.Options{}))
	defer site.Close()
	dir, address := harness.TempDir(t), harness.FreeAddress()
	const shippedSocket = "/run/lscache/agent.sock"
	socket := filepath.Join(dir, "agent.sock")

	token := filepath.Join(dir, "admin-token")
	harness.Must(t, stack.WriteFile(token, []byte("the-dashboards-token\n")))
	unit := example(t, "lscache.service", shippedSocket, socket, "/var/lib/lscache", filepath.Join(dir, "store"),
		"127.0.0.1:9180", harness.FreeAddress(), "/etc/lscache/admin-token", token)
	arguments := strings.Fields(regexp.MustCompile(`ExecStart=\S+(.*)`).FindStringSubmatch(unit)[1])
	agent := &stack.Agent{Address: "unix://" + socket, Process: harness.Run(t, exec.Command(harness.AgentProgram(t), arguments...))}
	harness.Must(t, agent.AwaitListener("unix", socket))

	static := example(t, "traefik.yml", `":80"`, address) + "\nglobal: {checkNewVersion: false, sendAnonymousUsage: false}\n"
	dynamic := example(t, "dynamic.yml", shippedSocket, socket, "http://127.0.0.1:8080", site.URL)
	harness.Must(t, stack.WriteFile(filepath.Join(dir, "traefik.yml"), []byte(static)))
	harness.Must(t, stack.WriteFile(filepath.Join(dir, "dynamic.yml"), []byte(dynamic)))
	harness.Must(t, stack.InstallPlugin(filepath.Join(dir, "plugins-local")))
	command := exec.Command(harness.HostProgram(t), "--configFile=traefik.yml")
	command.Dir = dir
	traefik := harness.Run(t, command)
	harness.Must(t, traefik.AwaitListener("tcp", address))
	harness.Must(t, agent.AwaitWatchers(1))

	client := harness.NewClient(t, address).With("Host: www.example.com")
	harness.Eventually(t, "the router is up", func() bool { return client.Get("/none").Header.Get("Cache-Status") != "" })
	client.Get("/posts/1").Miss().Contains("page number 1 ")
	client.Get("/posts/1").Hit().Contains("page number 1 ")
	client.Post("/posts/1/edit", "title=Edited", "Host: example.com", "Content-Type: application/x-www-form-urlencoded").Status(303)
	client.Get("/posts/1").Miss().Contains("Edited", "page number 2 ")

	if harness.RealTraefik() {
		harness.Eventually(t, "the access log shows the hit", func() bool {
			return strings.Contains(traefik.Log(), `"hit,public"`) && strings.Contains(traefik.Log(), `"lscache; hit`)
		})
	}
}
