package docker

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/guide"
	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
)

// followIn runs a block of the guide, which brings up one of the examples, and takes that down again.
func followIn(t *testing.T, r *guide.Reader, folder, block string, words ...string) {
	t.Helper()
	address := harness.FreeAddress()
	r.Connect(address)
	r.Env = []string{
		fmt.Sprintf("COMPOSE_PROJECT_NAME=lscache-test-guide-%s-%d", folder, os.Getpid()), "HTTP_PORT=" + address,
		"SITE_HOST=", "LSCACHE_SOURCE=", "DOCKER_BUILDKIT=0", "COMPOSE_HTTP_TIMEOUT=300",
	}
	defer r.Run("cd deploy/compose/" + folder + " && docker compose down --volumes --timeout=0")
	r.Run(block, words...)
}

func testGuide(t *testing.T, r *guide.Reader) {
	if exec.Command("docker", "compose", "version").Run() != nil {
		harness.Needs(t, "docker-compose")
		docker, err := exec.LookPath("docker")
		harness.Must(t, err)
		r.StandIn("docker", `[ "$1" = compose ] && shift && exec docker-compose "$@"; exec `+docker+` "$@"`)
	}
	example, err := os.ReadFile(filepath.Join(r.Dir, "deploy/compose/plugin/compose.yaml"))
	harness.Must(t, err)
	for line := range strings.Lines(strings.Join(r.Blocks("guides/docker.md", "The plugin alone", "yaml", 2), "")) {
		contains(t, "the example", string(example), strings.Replace(line, "/path/to/traefik-lscache", "${LSCACHE_SOURCE:-../../..}", 1))
	}
	followIn(t, r, "plugin", r.Blocks("guides/docker.md", "The plugin alone", "sh", 1)[0], "lscache; fwd=uri-miss; stored", "Cache-Status: lscache; hit")
	followIn(t, r, "minimal", r.Blocks("guides/docker.md", "Add the agent", "sh", 1)[0], "Cached: ", "It is fresh for ")
}
