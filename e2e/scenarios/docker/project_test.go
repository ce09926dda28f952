package docker

import (
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
)

// project is one of the shipped Compose files, set up through its variables alone.
type project struct {
	*harness.Client
	t          *testing.T
	name, host string
	command    []string
	env        []string
}

func newProject(t *testing.T, folder string, env ...string) *project {
	command := []string{"docker", "compose"}
	if exec.Command("docker", "compose", "version").Run() != nil {
		harness.Needs(t, "docker-compose")
		command = []string{"docker-compose"}
	}
	// Each project has a host of its own, since every Traefik sees all of the engine's containers.
	name, host, address := fmt.Sprintf("lscache-test-%s-%d", folder, os.Getpid()), folder+".test", harness.FreeAddress()
	p := &project{
		Client: harness.NewClient(t, address).With("Host: " + host),
		t:      t, name: name, host: host,
		command: append(command, "--project-name", name, "--env-file", writeFile(t, ""),
			"--file", filepath.Join(harness.Root(t), "deploy/compose", folder, "compose.yaml")),
		// Only the old builder keeps no cache that would outlast the test.
		env: append(env, "HTTP_PORT="+address, "SITE_HOST="+host, "LSCACHE_SOURCE=", "DOCKER_BUILDKIT=0", "COMPOSE_HTTP_TIMEOUT=300"),
	}
	t.Cleanup(func() {
		if t.Failed() {
			log, _ := p.composeCommand("logs", "--no-color", "--tail=30").CombinedOutput()
			t.Logf("%s", log)
		}
		p.compose("down", "--volumes", "--timeout=0")
	})
	return p
}

func (p *project) composeCommand(args ...string) *exec.Cmd {
	command := exec.Command(p.command[0], slices.Concat(p.command[1:], args)...)
	command.Env = append(os.Environ(), p.env...)
	return command
}

func (p *project) compose(args ...string) string {
	p.t.Helper()
	return output(p.t, p.composeCommand(args...))
}

// up returns once Traefik has read the labels and the plugin has reached the agent.
func (p *project) up() {
	p.t.Helper()
	p.compose("up", "--detach")
	harness.Eventually(p.t, "the router is up", func() bool {
		reply := p.Go("/none").Result()
		return reply.Err == nil && reply.Code == http.StatusNotFound && reply.Header.Get("Cache-Status") != ""
	})
	harness.Eventually(p.t, "the plugin is attached", func() bool { return p.stats().Plugins > 0 })
}

type stats struct {
	Plugins int
	Store   struct{ Entries int }
}

func (p *project) stats() stats {
	p.t.Helper()
	var s stats
	harness.Must(p.t, json.Unmarshal([]byte(p.exec("lscache", "lscache", "stats", "--json")), &s))
	return s
}

func (p *project) container(service string) string {
	p.t.Helper()
	return run(p.t, "docker", "ps", "--all", "--quiet",
		"--filter", "label=com.docker.compose.project="+p.name, "--filter", "label=com.docker.compose.service="+service)
}

func (p *project) exec(service string, command ...string) string {
	p.t.Helper()
	return run(p.t, "docker", append([]string{"exec", p.container(service)}, command...)...)
}

func (p *project) inspect(service, format string) string {
	p.t.Helper()
	return run(p.t, "docker", "inspect", "--format", format, p.container(service))
}

// ask sends a request from inside a container to the host to, and returns the reply as text.
func (p *project) ask(service, to, method, path string) string {
	p.t.Helper()
	request := fmt.Sprintf("%s %s HTTP/1.0\r\nHost: %s\r\n\r\n", method, path, p.host)
	// A client that closes its side first would count as gone, so this one reads to the end.
	return p.exec(service, "sh", "-c", `nc "$1" 80 -e sh -c 'printf %s "$1"; cat >/tmp/reply' - "$2"; cat /tmp/reply`, "-", to, request)
}

// refusedPurgers returns the address of each PURGE that Traefik's access log shows as forbidden.
func (p *project) refusedPurgers() []string {
	var addresses []string
	for line := range strings.Lines(run(p.t, "docker", "logs", p.container("traefik"))) {
		var entry struct {
			ClientHost, RequestMethod string
			DownstreamStatus          int
		}
		if json.Unmarshal([]byte(line), &entry) == nil && entry.RequestMethod == "PURGE" && entry.DownstreamStatus == http.StatusForbidden {
			addresses = append(addresses, entry.ClientHost)
		}
	}
	return addresses
}
