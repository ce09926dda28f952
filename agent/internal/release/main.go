// Command release builds the archives of "make dist". Run it from the repository's root.
package main

import (
	"cmp"
	"crypto/sha256"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"time"
)

const module = "github.com/traefik-lscache/traefik-lscache"

var validVersion = regexp.MustCompile(`^[\w.+-]+$`)

func main() {
	out := flag.String("out", "dist", "`folder` for the archives")
	version := flag.String("version", cmp.Or(os.Getenv("VERSION"), git("describe", "--tags", "--always", "--dirty"), "devel"), "the release's `name`")
	platforms := flag.String("platforms", "linux/amd64,linux/arm64", "comma-separated `OS/ARCH` pairs")
	flag.Parse()
	if err := release(*out, *version, strings.Split(*platforms, ",")); err != nil {
		fmt.Fprintln(os.Stderr, "release:", err)
		os.Exit(1)
	}
}

// git returns "" outside a repository, as in a source archive.
func git(args ...string) string {
	output, _ := exec.Command("git", args...).Output()
	return strings.TrimSpace(string(output))
}

func release(out, version string, platforms []string) error {
	if !validVersion.MatchString(version) {
		return fmt.Errorf("version %q: use only letters, digits and . + - _", version)
	}
	files, err := sharedFiles()
	if err != nil {
		return fmt.Errorf("run this from the repository's root: %w", err)
	}
	if err := os.MkdirAll(out, 0o755); err != nil {
		return err
	}
	// With the commit's time, one commit always gives the same bytes.
	committed, _ := strconv.ParseInt(git("log", "-1", "--format=%ct"), 10, 64)
	var sums []byte
	for _, platform := range platforms {
		system, architecture, _ := strings.Cut(strings.TrimSpace(platform), "/")
		program, err := build(version, system, architecture)
		if err != nil {
			return fmt.Errorf("build for %s: %w", platform, err)
		}
		name := fmt.Sprintf("lscache_%s_%s_%s", version, system, architecture)
		data, err := archive(name, append([]file{{"lscache", 0o755, program}}, files...), time.Unix(committed, 0))
		if err != nil {
			return err
		}
		path := filepath.Join(out, name+".tar.gz")
		if err := os.WriteFile(path, data, 0o644); err != nil {
			return err
		}
		sums = fmt.Appendf(sums, "%x  %s\n", sha256.Sum256(data), filepath.Base(path))
		fmt.Println(path)
	}
	return os.WriteFile(filepath.Join(out, "SHA256SUMS"), sums, 0o644)
}

// build returns a statically linked lscache.
func build(version, system, architecture string) ([]byte, error) {
	dir, err := os.MkdirTemp("", "lscache-release")
	if err != nil {
		return nil, err
	}
	defer os.RemoveAll(dir)
	program := filepath.Join(dir, "lscache")
	command := exec.Command("go", "build", "-trimpath", "-buildvcs=false", "-o", program,
		"-ldflags", "-s -w -X "+module+"/agent/internal/version.release="+version, "./agent/cmd/lscache")
	command.Env = append(os.Environ(), "CGO_ENABLED=0", "GOOS="+system, "GOARCH="+architecture)
	command.Stderr = os.Stderr
	if err := command.Run(); err != nil {
		return nil, err
	}
	return os.ReadFile(program)
}
