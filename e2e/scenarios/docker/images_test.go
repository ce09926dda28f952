package docker

import (
	"archive/tar"
	"bytes"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
	"github.com/traefik-lscache/traefik-lscache/e2e/internal/stack"
)

// ours labels each stand-in, and so each image and container made from one. Nothing else is removed.
const ours = "lscache.test=stand-in"

// standIn is an image made of BusyBox and a few local files, so that the tests need no registry.
type standIn struct {
	files   map[string]string // path in the image: path here
	changes []string          // Dockerfile instructions
}

func standIns(t *testing.T) map[string]standIn {
	demosite, err := stack.Build("e2e/cmd/demosite", false)
	harness.Must(t, err)
	return map[string]standIn{
		"alpine:3.23": {},
		"golang:1.27-alpine": {files: map[string]string{
			"bin/go": "testdata/go", "standin/lscache": harness.AgentProgram(t), "standin/sources": agentSources(t),
			"standin/traefik/go.mod": writeFile(t, "module github.com/traefik/traefik/v3\n"),
			"standin/traefik/go.sum": os.DevNull, "standin/traefik/cmd/traefik/traefik.go": os.DevNull,
		}},
		"traefik:v3.7": {
			files:   map[string]string{"bin/traefik": harness.HostProgram(t)},
			changes: []string{`ENTRYPOINT ["traefik", "--global.checkNewVersion=false"]`, "EXPOSE 80"},
		},
		"traefik/whoami:v1.11": {
			files: map[string]string{
				"www/cgi-bin/index.cgi": "testdata/counter.cgi", "www/assets/.keep": os.DevNull, "www/other/.keep": os.DevNull,
			},
			changes: []string{untilStopped("httpd -f -h /www"), "EXPOSE 80"},
		},
		"wordpress:apache": {
			files:   map[string]string{"bin/demosite": demosite},
			changes: []string{`CMD ["demosite", "-listen", ":80"]`, "EXPOSE 80"},
		},
		"mariadb:11.8": {
			files:   map[string]string{"bin/healthcheck.sh": writeFile(t, "#!/bin/sh\n")},
			changes: []string{untilStopped("sleep 1h")},
		},
	}
}

// untilStopped is for programs that, as process 1, would ignore the signal to stop.
func untilStopped(command string) string {
	return `CMD ["sh", "-c", "trap exit TERM; ` + command + ` & wait"]`
}

// agentSources returns a file that lists what a build of the agent reads from the checkout.
func agentSources(t *testing.T) string {
	const format = `{{if and .Module .Module.Main}}{{$dir := .Dir}}` +
		`{{range .GoFiles}}{{$dir}}/{{.}} {{end}}{{range .EmbedFiles}}{{$dir}}/{{.}} {{end}}{{end}}`
	list := run(t, "go", "list", "-C", harness.Root(t), "-deps", "-f", format, "./agent/cmd/lscache")
	return writeFile(t, strings.ReplaceAll(list, harness.Root(t)+"/", ""))
}

// installStandIns takes the names of the real images until the test ends, unless one is in use.
func installStandIns(t *testing.T) {
	harness.Needs(t, "docker", "busybox", "ldd")
	if output, err := exec.Command("docker", "version").CombinedOutput(); err != nil {
		harness.Missing(t, "the Docker engine does not answer: %s", output)
	}
	lock, err := os.Create(filepath.Join(os.TempDir(), "lscache-docker-test.lock"))
	harness.Must(t, err)
	t.Cleanup(func() { _ = lock.Close() })
	harness.Must(t, syscall.Flock(int(lock.Fd()), syscall.LOCK_EX))

	removeOurs(t) // after a run that was killed
	images := standIns(t)
	for name := range images {
		if run(t, "docker", "images", "--quiet", name) != "" {
			harness.Missing(t, "this engine has an image %s, which a stand-in would replace", name)
		}
	}
	t.Cleanup(func() { removeOurs(t) })

	base := baseFiles(t, images)
	for name, image := range images {
		args := []string{"import", "--change", "LABEL " + ours, "--change", "ENV PATH=/usr/local/bin:/bin"}
		for _, change := range image.changes {
			args = append(args, "--change", change)
		}
		files := maps.Clone(base)
		maps.Copy(files, image.files)
		command := exec.Command("docker", append(args, "-", name)...)
		command.Stdin = archive(t, files)
		output(t, command)
	}
}

// baseFiles returns BusyBox, and the libraries of any program that was linked dynamically.
func baseFiles(t *testing.T, images map[string]standIn) map[string]string {
	busybox, err := exec.LookPath("busybox")
	harness.Must(t, err)
	programs := []string{busybox}
	for _, image := range images {
		programs = slices.AppendSeq(programs, maps.Values(image.files))
	}
	files := map[string]string{"bin/busybox": busybox}
	linked, _ := exec.Command("ldd", programs...).Output() // It fails for each file that needs none.
	for _, match := range regexp.MustCompile(`/(\S+) \(0x`).FindAllStringSubmatch(string(linked), -1) {
		files[match[1]] = "/" + match[1]
	}
	return files
}

func archive(t *testing.T, files map[string]string) *bytes.Buffer {
	var buffer bytes.Buffer
	w := tar.NewWriter(&buffer)
	harness.Must(t, w.WriteHeader(&tar.Header{Typeflag: tar.TypeDir, Name: "tmp/", Mode: 0o1777}))
	for applet := range strings.FieldsSeq("basename cat chmod cp dirname find grep httpd id ls mkdir nc printf rm sh sleep wc xargs") {
		harness.Must(t, w.WriteHeader(&tar.Header{Typeflag: tar.TypeSymlink, Name: "bin/" + applet, Linkname: "busybox"}))
	}
	for name, source := range files {
		data, err := os.ReadFile(source)
		harness.Must(t, err)
		harness.Must(t, w.WriteHeader(&tar.Header{Name: name, Mode: 0o755, Size: int64(len(data))}))
		_, err = w.Write(data)
		harness.Must(t, err)
	}
	harness.Must(t, w.Close())
	return &buffer
}

func removeOurs(t *testing.T) {
	if containers := strings.Fields(run(t, "docker", "ps", "--all", "--quiet", "--filter", "label="+ours)); len(containers) > 0 {
		run(t, "docker", append([]string{"rm", "--force", "--volumes"}, containers...)...)
	}
	run(t, "docker", "image", "prune", "--all", "--force", "--filter", "label="+ours)
}

func writeFile(t *testing.T, text string) string {
	path := filepath.Join(t.TempDir(), "file.yaml")
	harness.Must(t, stack.WriteFile(path, []byte(text)))
	return path
}

func run(t *testing.T, program string, args ...string) string {
	t.Helper()
	return output(t, exec.Command(program, args...))
}

func output(t *testing.T, command *exec.Cmd) string {
	t.Helper()
	var problems bytes.Buffer
	command.Stderr = &problems
	text, err := command.Output()
	if err != nil {
		t.Fatalf("%s: %v\n%s%s", command, err, text, &problems)
	}
	return strings.TrimSpace(string(text))
}
