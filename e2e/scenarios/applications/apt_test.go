package applications

import (
	"crypto/sha256"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
	"github.com/traefik-lscache/traefik-lscache/e2e/internal/stack"
)

// publish makes a flat repository hold one version of the package "greeting". Each version is a minute younger than the last.
func publish(t *testing.T, repository string, version int) {
	t.Helper()
	control := fmt.Sprintf("Package: greeting\nVersion: %d\nArchitecture: all\nMaintainer: Test <test@site.test>\nDescription: a test\n", version)
	source, name := t.TempDir(), fmt.Sprintf("greeting_%d_all.deb", version)
	harness.Must(t, stack.WriteFile(filepath.Join(source, "DEBIAN/control"), []byte(control)))
	output(t, command(repository, "dpkg-deb", "--build", source, name))
	archive, err := os.ReadFile(filepath.Join(repository, name))
	harness.Must(t, err)

	when := time.Now().Add(time.Duration(version-10) * time.Minute)
	index := fmt.Appendf(nil, "%sFilename: %s\nSize: %d\nSHA256: %x\n", control, name, len(archive), sha256.Sum256(archive))
	release := fmt.Appendf(nil, "Date: %s\nSHA256:\n %x %d Packages\n", when.UTC().Format(time.RFC1123), sha256.Sum256(index), len(index))
	for file, data := range map[string][]byte{"Packages": index, "Release": release} {
		harness.Must(t, stack.WriteFile(filepath.Join(repository, file), data))
		harness.Must(t, os.Chtimes(filepath.Join(repository, file), when, when))
	}
}

// newMachine returns a way to run apt below a root of its own, where the one source is the given URL.
func newMachine(t *testing.T, url string) func(program string, args ...string) string {
	t.Helper()
	root := t.TempDir()
	for file, text := range map[string]string{
		"apt.conf":             fmt.Sprintf("Dir %q;\nDir::State::status %q;\nAPT::Sandbox::User \"root\";\n", root, os.DevNull),
		"etc/apt/sources.list": "deb [trusted=yes] " + url + " ./\n",
	} {
		harness.Must(t, stack.WriteFile(filepath.Join(root, file), []byte(text)))
	}
	for _, dir := range []string{"etc/apt/apt.conf.d", "etc/apt/preferences.d", "var/lib/apt/lists/partial", "var/cache/apt/archives/partial"} {
		harness.Must(t, os.MkdirAll(filepath.Join(root, dir), 0o755))
	}
	return func(program string, args ...string) string {
		t.Helper()
		c := command(root, program, args...)
		c.Env = append(c.Env, "APT_CONFIG="+filepath.Join(root, "apt.conf"))
		return output(t, c)
	}
}

func TestAptSeesEachReleaseAndSharesItsPackages(t *testing.T) {
	s := start(t, "apt-get", "apt-cache", "dpkg-deb")
	repository := t.TempDir()
	s.Backend.Handle("*", http.FileServer(http.Dir(repository)).ServeHTTP)

	regular := newMachine(t, s.URL)
	for version := 1; version <= 2; version++ {
		publish(t, repository, version)
		for _, apt := range []func(string, ...string) string{regular, newMachine(t, s.URL)} {
			apt("apt-get", "update", "--error-on=any")
			if policy := apt("apt-cache", "policy", "greeting"); !strings.Contains(policy, fmt.Sprint("Candidate: ", version)) {
				t.Fatalf("want version %d, got\n%s", version, policy)
			}
			apt("apt-get", "download", "greeting") // It checks the file's hash.
		}
		s.Backend.Fetches(fmt.Sprintf("/greeting_%d_all.deb", version), 1)
	}
}
