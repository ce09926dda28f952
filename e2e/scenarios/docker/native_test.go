package docker

import (
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
	"github.com/traefik-lscache/traefik-lscache/e2e/internal/stack"
)

// The stand-in for Go compiles nothing, so this covers the stage's files, arguments and shell.
// `make e2e` runs the same script with the real toolchain.
func testNativeImage(t *testing.T) {
	command := func(args ...string) *exec.Cmd {
		command := exec.Command("docker", append([]string{"build", "--quiet", "--file=deploy/Dockerfile", "."}, args...)...)
		command.Dir, command.Env = harness.Root(t), append(os.Environ(), "DOCKER_BUILDKIT=0")
		return command
	}
	build := func(args ...string) string { return output(t, command(args...)) }

	base := strings.TrimPrefix(strings.Fields(run(t, harness.HostProgram(t), "version"))[1], "v")
	contains(t, "the Traefik of a build that names no version",
		run(t, "docker", "run", "--rm", "--network=none", build("--target=traefik-native")), "version.Version="+base)
	refusal, err := command("--target=traefik-native", "--build-arg=TRAEFIK_VERSION=3.7.2").CombinedOutput()
	if err == nil {
		t.Errorf("Traefik 3.7.2 was put over %s", base)
	}
	contains(t, "the refusal", string(refusal), "would replace the newer Traefik "+base)

	args := []string{"--build-arg=TRAEFIK_VERSION=v3.8.99", "--build-arg=TRAEFIK_REPLACE=old=new@v1"}
	image := build(append(args, "--target=traefik-native")...)
	contains(t, "the image's Traefik", run(t, "docker", "run", "--rm", "--network=none", image),
		"version.Version=3.8.99", "-require=github.com/traefik/traefik/v3@v3.8.99", "-replace=old=new@v1")
	run(t, "docker", "run", "--rm", "--network=none", "--entrypoint=ls", image, "/plugins-local/src/"+stack.Module+"/.traefik.yml")
	contains(t, "the default target", run(t, "docker", "inspect", "--format={{.Config.Entrypoint}}", build(args...)), "lscache")
}
