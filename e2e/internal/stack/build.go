// Package stack builds and runs the parts of a deployment as local processes: the agent, and Traefik
// or its stand-in with the plugin. Scenarios, the demo and the benchmarks all start them this way.
package stack

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
)

const (
	// Module is the plugin's module path.
	Module = "github.com/traefik-lscache/traefik-lscache"
	// TraefikVersion is the version that e2e/traefik pins.
	TraefikVersion = "v3.7.13"
)

// ErrNoTraefik says that FindTraefik came up empty.
var ErrNoTraefik = errors.New("no Traefik was found: run `make traefik`, or set TRAEFIK_BIN")

// Root returns the checkout that holds the working directory.
func Root() (string, error) {
	dir, err := os.Getwd()
	if err != nil {
		return "", err
	}
	for ; dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		if _, err := os.Stat(filepath.Join(dir, ".traefik.yml")); err == nil {
			return dir, nil
		}
	}
	return "", errors.New("the working directory is not inside a checkout of traefik-lscache")
}

func cacheDir() string {
	base := os.Getenv("XDG_CACHE_HOME")
	if base == "" {
		home, _ := os.UserHomeDir()
		base = filepath.Join(home, ".cache")
	}
	return filepath.Join(base, "traefik-lscache")
}

// FindTraefik returns TRAEFIK_BIN, or the traefik on PATH, or the one that `make traefik` built.
func FindTraefik() (string, error) {
	if named := os.Getenv("TRAEFIK_BIN"); named != "" {
		path, err := exec.LookPath(named)
		if err != nil {
			return "", fmt.Errorf("TRAEFIK_BIN: %w", err)
		}
		return filepath.Abs(path)
	}
	for _, candidate := range []string{"traefik", filepath.Join(cacheDir(), "traefik-"+TraefikVersion)} {
		if path, err := exec.LookPath(candidate); err == nil {
			return path, nil
		}
	}
	return "", ErrNoTraefik
}

// FindCompiled returns a program that make keeps in bin/e2e, such as a Traefik with the plugin compiled in.
func FindCompiled(name string) (string, error) {
	root, err := Root()
	if err != nil {
		return "", err
	}
	program, err := exec.LookPath(filepath.Join(root, "bin", "e2e", name))
	if err != nil {
		return "", fmt.Errorf("run `make bin/e2e/%s`: %w", name, err)
	}
	return program, nil
}

// Build compiles the command in a folder of the checkout, and returns the program's path. Programs
// are kept in bin/, so that an unchanged one is not linked again.
func Build(folder string, race bool) (string, error) {
	root, err := Root()
	if err != nil {
		return "", err
	}
	program := filepath.Join(root, "bin", "e2e", filepath.Base(folder))
	args := []string{"build", "-buildvcs=false", "-ldflags=-w"}
	if race {
		program += "-race"
		args = append(args, "-race")
	}
	unlock, err := lock(program + ".lock")
	if err != nil {
		return "", err
	}
	defer unlock()

	build := exec.Command("go", append(args, "-o", program, ".")...)
	build.Dir = filepath.Join(root, folder)
	if output, err := build.CombinedOutput(); err != nil {
		return "", fmt.Errorf("build %s: %w\n%s", folder, err, output)
	}
	return program, nil
}

// lock keeps test packages that run at once from linking the same program twice.
func lock(path string) (func(), error) {
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		return nil, err
	}
	file, err := os.Create(path)
	if err != nil {
		return nil, err
	}
	return func() { _ = file.Close() }, syscall.Flock(int(file.Fd()), syscall.LOCK_EX)
}

// InstallPlugin copies the plugin to where Traefik looks for it below plugins, its plugins-local folder.
func InstallPlugin(plugins string) error {
	root, err := Root()
	if err != nil {
		return err
	}
	install := func(name string) error {
		data, err := os.ReadFile(filepath.Join(root, name))
		if err != nil {
			return err
		}
		return WriteFile(filepath.Join(plugins, "src", Module, name), data)
	}
	err = fs.WalkDir(os.DirFS(root), "plugin", func(name string, _ fs.DirEntry, err error) error {
		if err != nil || !strings.HasSuffix(name, ".go") || strings.HasSuffix(name, "_test.go") {
			return err
		}
		return install(name)
	})
	return errors.Join(err, install(".traefik.yml"), install("go.mod"))
}

// WriteFile writes a file and makes the folders above it.
func WriteFile(path string, data []byte) error {
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		return err
	}
	return os.WriteFile(path, data, 0o644)
}
