package operating

import (
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"gopkg.in/yaml.v3"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/guide"
	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
	"github.com/traefik-lscache/traefik-lscache/e2e/internal/stack"
)

// host is a machine whose root is a folder, and whose services the test starts when systemctl asks.
type host struct {
	*guide.Reader
	t             *testing.T
	root, address string
	dashboard     string // stands for the unit's 127.0.0.1:9180
	traefik       *stack.Process
}

var absolutePath = regexp.MustCompile(`([\s=]|unix://)(/(?:etc|usr|run|var)/)`)

func (h *host) local(text string) string {
	return strings.ReplaceAll(absolutePath.ReplaceAllString(text, "${1}"+h.root+"$2"), "127.0.0.1:9180", h.dashboard)
}

// merge adds a part of a configuration to a file of Traefik's, as its operator would.
func (h *host) merge(name, part string) {
	path := filepath.Join(h.root, "etc/traefik", name)
	whole, added := map[string]any{}, map[string]any{}
	text, _ := os.ReadFile(path) // The first part makes the file.
	harness.Must(h.t, yaml.Unmarshal(text, &whole))
	harness.Must(h.t, yaml.Unmarshal([]byte(h.local(part)), &added))
	mergeInto(whole, added)
	text, err := yaml.Marshal(whole)
	harness.Must(h.t, err)
	harness.Must(h.t, stack.WriteFile(path, text))
}

func mergeInto(whole, added map[string]any) {
	for key, value := range added {
		inner, isSection := whole[key].(map[string]any)
		if isSection {
			mergeInto(inner, value.(map[string]any))
		} else {
			whole[key] = value
		}
	}
}

// follow runs a block, and plays systemd at each of its systemctl lines.
func (h *host) follow(block string, words ...string) {
	h.t.Helper()
	script := ""
	for line := range strings.Lines(h.local(block)) {
		action, isService := strings.CutPrefix(strings.TrimSpace(line), "sudo systemctl ")
		if !isService {
			script += line
			continue
		}
		h.Run(script)
		script = ""
		map[string]func(){"restart traefik": h.restartTraefik, "enable --now lscache": h.startAgent}[action]()
	}
	h.Run(script, words...)
}

func (h *host) restartTraefik() {
	if h.traefik != nil {
		h.traefik.Kill()
	}
	command := exec.Command(harness.HostProgram(h.t), "--configFile=traefik.yml")
	command.Dir = filepath.Join(h.root, "etc/traefik")
	process, err := stack.Start(command, filepath.Join(harness.TempDir(h.t), "log"))
	harness.Must(h.t, err)
	h.t.Cleanup(process.Kill)
	h.traefik = process
}

func (h *host) startAgent() {
	unit, err := os.ReadFile(filepath.Join(h.root, "etc/systemd/system/lscache.service"))
	harness.Must(h.t, err)
	words := strings.Fields(regexp.MustCompile(`ExecStart=(.*)`).FindStringSubmatch(h.local(string(unit)))[1])
	agent := harness.Run(h.t, exec.Command(words[0], words[1:]...))
	harness.Must(h.t, agent.AwaitListener("unix", h.root+"/run/lscache/agent.sock"))
}

func newHost(t *testing.T, r *guide.Reader, backend string) *host {
	h := &host{Reader: r, t: t, root: harness.TempDir(t), address: harness.FreeAddress(), dashboard: harness.FreeAddress()}
	for _, folder := range []string{"etc/systemd/system", "usr/local/bin", "run/lscache"} {
		harness.Must(t, os.MkdirAll(filepath.Join(h.root, folder), 0o755))
	}
	h.merge("traefik.yml", fmt.Sprintf(`{global: {checkNewVersion: false, sendAnonymousUsage: false},
		entryPoints: {web: {address: %q}}, providers: {file: {filename: dynamic.yml}}}`, h.address))
	h.merge("dynamic.yml", fmt.Sprintf("http: {routers: {site: {rule: Host(`example.com`), service: site}}, "+
		"services: {site: {loadBalancer: {servers: [{url: %q}]}}}}", backend))
	h.Connect(h.address)
	// This machine has no group lscache, so files go to the test's own group.
	h.StandIn("sudo", `for word; do shift; [ "$last" != -g ] || word=$(id -g); last=$word; set -- "$@" "$word"; done; exec "$@"`)
	h.StandIn("useradd", "")
	h.StandIn("usermod", "")
	h.StandIn("systemctl", "exit 1")
	h.StandIn("lscache", `[ "$1" != check ] || set -- "$@" --connect-to `+h.address+`; exec `+h.root+`/usr/local/bin/lscache "$@"`)
	// Without -trimpath, Go would compile everything again for this folder.
	h.Env = []string{"LSCACHE_AGENT=unix://" + h.root + "/run/lscache/agent.sock", "GOFLAGS=-trimpath -buildvcs=false", "CGO_ENABLED=0"}
	return h
}

func TestThePlainHostGuide(t *testing.T) {
	guide.InBoth(t, func(t *testing.T, r *guide.Reader) {
		backend := harness.NewBackend(t)
		backend.Page("/", "page", "Cache-Control: max-age=3600")
		h := newHost(t, r, backend.URL)

		commands, parts := r.Blocks("guides/host.md", "The plugin alone", "sh", 2), r.Blocks("guides/host.md", "The plugin alone", "yaml", 2)
		h.follow(commands[0])
		h.merge("traefik.yml", parts[0])
		h.merge("dynamic.yml", parts[1])
		h.follow(commands[1], "Cache-Status: lscache; hit")
		backend.Fetches("/", 1)

		commands, parts = r.Blocks("guides/host.md", "Add the agent", "sh", 2), r.Blocks("guides/host.md", "Add the agent", "yaml", 1)
		h.follow(commands[0])
		h.merge("dynamic.yml", "http: {middlewares: {cache: {plugin: {lscache: {"+parts[0]+"}}}}}")
		h.follow(commands[1], "Cached: ", "It is fresh for ")
		backend.Fetches("/", 2)
		const metrics = "no_proxy=127.0.0.1 command -p curl -si http://127.0.0.1:9180/metrics"
		h.follow(metrics, "401 Unauthorized")
		h.follow(metrics+` -H "Authorization: Bearer $(cat /etc/lscache/admin-token)"`, "lscache_attached_plugins 1")
		checkLinks(t, r.Dir)
	})
}

var link = regexp.MustCompile(`\]\(([^):#]+)[)#]`)

func checkLinks(t *testing.T, dir string) {
	pages, _ := fs.Glob(os.DirFS(dir), "docs/*.md")
	nested, _ := fs.Glob(os.DirFS(dir), "docs/*/*.md")
	for _, page := range append(append(pages, nested...), "README.md") {
		text, err := os.ReadFile(filepath.Join(dir, page))
		harness.Must(t, err)
		for _, target := range link.FindAllStringSubmatch(string(text), -1) {
			if _, err := os.Stat(filepath.Join(dir, filepath.Dir(page), target[1])); err != nil {
				t.Errorf("%s links to %s, which is not there", page, target[1])
			}
		}
	}
}
