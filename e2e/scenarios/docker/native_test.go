package docker

import (
	"os"
	"os/exec"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
	"github.com/traefik-lscache/traefik-lscache/e2e/internal/stack"
)

// The stand-in for Go compiles nothing, so this covers the stage's files, arguments and shell.
// `make e2e` runs the same script with the real toolchain.
func testNativeImage(t *testing.T) {
	build := func(args ...string) string {
		command := exec.Command("docker", append([]string{"build", "--quiet", "--file=deploy/Dockerfile", "."}, args...)...)
		command.Dir, command.Env = harness.Root(t), append(os.Environ(), "DOCKER_BUILDKIT=0")
		return output(t, command)
	}
	args := []string{"--build-arg=TRAEFIK_VERSION=v3.7.99", "--build-arg=TRAEFIK_REPLACE=old=new@v1"}
	image := build(append(args, "--target=traefik-native")...)
	contains(t, "the image's Traefik", run(t, "docker", "run", "--rm", "--network=none", image),
		"version.Version=3.7.99", "-require=github.com/traefik/traefik/v3@v3.7.99", "-replace=old=new@v1")
	run(t, "docker", "run", "--rm", "--network=none", "--entrypoint=ls", image, "/plugins-local/src/"+stack.Module+"/.traefik.yml")
	contains(t, "the default target", run(t, "docker", "inspect", "--format={{.Config.Entrypoint}}", build(args...)), "lscache")
}
