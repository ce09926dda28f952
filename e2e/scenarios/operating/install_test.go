package operating

import (
	"debug/elf"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/guide"
	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
	"github.com/traefik-lscache/traefik-lscache/e2e/internal/stack"
)

func in(t *testing.T, dir, program string, args ...string) *exec.Cmd {
	command := exec.CommandContext(t.Context(), program, args...)
	command.Dir = dir
	return command
}

func TestInstallFromAnArchiveAndFromAClone(t *testing.T) {
	harness.Needs(t, "git", "tar", "sha256sum")
	if runtime.GOOS != "linux" {
		t.Skip("releases are for Linux")
	}
	root := harness.Root(t)
	s := harness.Start(t, nil, harness.MemoryOnly())

	t.Run("archive", func(t *testing.T) {
		dir := guide.Archive(t)
		program := filepath.Join(dir, "lscache")
		expect(t, in(t, dir, program, "version"), 0, "lscache v9.9.9")
		binary, err := elf.Open(program)
		harness.Must(t, err)
		defer binary.Close()
		if binary.Section(".interp") != nil {
			t.Error("the program is not statically linked")
		}
		useInstalled(t, s.Backend, program, dir)
	})

	// This installs the last commit, so it also catches a file that was never added.
	t.Run("clone", func(t *testing.T) {
		if _, err := os.Stat(filepath.Join(root, ".git")); err != nil {
			t.Skip("this checkout is not a git repository")
		}
		dir := harness.TempDir(t)
		clone := filepath.Join(dir, "plugins-local", "src", stack.Module)
		expect(t, in(t, dir, "git", "clone", "--depth=1", "file://"+root, clone), 0)
		install := in(t, clone, "go", "install", "-trimpath", "./agent/cmd/lscache")
		install.Env = append(install.Environ(), "CGO_ENABLED=0", "GOBIN="+dir)
		expect(t, install, 0)
		useInstalled(t, s.Backend, filepath.Join(dir, "lscache"), dir)
	})
}

// useInstalled runs an agent, and a Traefik on the plugins-local of dir, through a miss, a hit and a purge.
func useInstalled(t *testing.T, backend *harness.Backend, program, dir string) {
	admin, page := harness.FreeAddress(), "/"+t.Name()
	agent := &stack.Agent{Program: program, Dir: harness.TempDir(t), Flags: []string{"--admin", admin}}
	harness.Must(t, agent.Start())
	defer agent.Kill()
	traefik := &stack.Proxy{Program: harness.HostProgram(t), Dir: dir}
	harness.Must(t, traefik.Start(stack.Dynamic{
		Routers:     stack.Map{"site": stack.Router("PathPrefix(`/`)", "site", "cache")},
		Middlewares: stack.Map{"cache": stack.Plugin(stack.Map{"agent": agent.Address, "agentTimeout": "20s"})},
		Services:    stack.Map{"site": stack.Service(backend.URL)},
	}))
	defer traefik.Kill()
	harness.Must(t, agent.AwaitWatchers(1))

	backend.Page(page, "page", harness.Public)
	url := "http://" + traefik.Address + page
	expect(t, in(t, "/", program, "check", url), 0, "Cached")
	backend.Fetches(page, 1)
	expect(t, in(t, "/", program, "purge", url, "--agent", agent.Address), 0, "Purged")
	expect(t, in(t, "/", program, "check", url), 0, "miss, stored")
	backend.Fetches(page, 2)
	harness.NewClient(t, admin).Get("/").Contains("<title>LSCache</title>")
}
