// Package guide lets a test follow a page of the manual to the letter, in a checkout and in a release archive.
package guide

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
)

// Version names the archive that Archive makes.
const Version = "v9.9.9"

func run(t *testing.T, dir, program string, args ...string) {
	t.Helper()
	command := exec.CommandContext(t.Context(), program, args...)
	command.Dir = dir
	if output, err := command.CombinedOutput(); err != nil {
		t.Fatalf("%s: %v\n%s", command, err, output)
	}
}

// Archive makes a release, checks its sum, and returns the folder into which it unpacks.
func Archive(t *testing.T) string {
	t.Helper()
	harness.Needs(t, "tar", "sha256sum")
	if runtime.GOOS != "linux" {
		t.Skip("releases are for Linux")
	}
	dir, name := harness.TempDir(t), "lscache_"+Version+"_linux_"+runtime.GOARCH
	run(t, harness.Root(t), "go", "run", "./agent/internal/release", "-out", dir, "-version", Version, "-platforms", "linux/"+runtime.GOARCH)
	run(t, dir, "sha256sum", "-c", "SHA256SUMS")
	run(t, dir, "tar", "-xzf", name+".tar.gz")
	return filepath.Join(dir, name)
}

// Checkout returns a copy of the checkout, in which a guide may leave files.
func Checkout(t *testing.T) string {
	t.Helper()
	harness.Needs(t, "tar")
	dir := harness.TempDir(t)
	run(t, harness.Root(t), "sh", "-c", `tar -cf - --exclude=./.git --exclude=./bin --exclude=./dist --exclude=./lscache . | tar -xf - -C "$0"`, dir)
	return dir
}

// InBoth runs a test in a checkout and then in an archive.
func InBoth(t *testing.T, test func(t *testing.T, r *Reader)) {
	t.Run("checkout", func(t *testing.T) { test(t, NewReader(t, Checkout(t))) })
	t.Run("archive", func(t *testing.T) { test(t, NewReader(t, Archive(t))) })
}

// Reader is somebody with a shell in the project's folder.
type Reader struct {
	Dir string
	Env []string // added to the shell's
	Bin string   // a folder that comes first on its PATH

	t *testing.T
}

// NewReader returns a reader of the manual that lies in dir.
func NewReader(t *testing.T, dir string) *Reader {
	return &Reader{Dir: dir, Bin: harness.TempDir(t), t: t}
}

var (
	codeBlock = regexp.MustCompile("(?ms)^( *)```(\\w+)\n(.*?)^ *```")
	heading   = regexp.MustCompile(`(?m)^##+ `)
)

// Blocks returns the code blocks of one language under a heading, and fails unless there are that many.
func (r *Reader) Blocks(page, title, language string, count int) []string {
	r.t.Helper()
	text, err := os.ReadFile(filepath.Join(r.Dir, "docs", page))
	harness.Must(r.t, err)
	var blocks []string
	for _, section := range heading.Split(string(text), -1) {
		for _, block := range codeBlock.FindAllStringSubmatch(section, -1) {
			if strings.HasPrefix(section, title+"\n") && block[2] == language {
				blocks = append(blocks, strings.ReplaceAll("\n"+block[3], "\n"+block[1], "\n")[1:])
			}
		}
	}
	if len(blocks) != count {
		r.t.Fatalf("%s has %d %s blocks under %q, and the test follows %d", page, len(blocks), language, title, count)
	}
	return blocks
}

// StandIn puts a script in the place of a program that this machine lacks, or that a test must not run.
func (r *Reader) StandIn(program, script string) {
	r.t.Helper()
	harness.Must(r.t, os.WriteFile(filepath.Join(r.Bin, program), []byte("#!/bin/sh\n"+script+"\n"), 0o700))
}

// Connect sends curl's requests to an address, whatever their URL. It waits longer than a guide says,
// since tests share the machine.
func (r *Reader) Connect(address string) {
	r.t.Helper()
	harness.Needs(r.t, "curl")
	curl, err := exec.LookPath("curl")
	harness.Must(r.t, err)
	r.StandIn("curl", `case "$*" in *--retry*) set -- "$@" --retry 180;; esac; exec `+curl+` --noproxy '*' --connect-to ::`+address+` "$@"`)
}

// Run runs commands until one fails, and checks that their output has some words.
func (r *Reader) Run(script string, words ...string) {
	r.t.Helper()
	command := exec.CommandContext(r.t.Context(), "bash", "-euo", "pipefail", "-c", script)
	command.Dir = r.Dir
	command.Env = append(append(command.Environ(), r.Env...), "PATH="+r.Bin+":"+os.Getenv("PATH"))
	output, err := command.CombinedOutput()
	if err != nil {
		r.t.Fatalf("%s\n%v:\n%s", script, err, output)
	}
	for _, word := range words {
		if !strings.Contains(string(output), word) {
			r.t.Fatalf("%s\ndid not print %q:\n%s", script, word, output)
		}
	}
}
