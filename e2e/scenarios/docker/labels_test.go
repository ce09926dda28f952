package docker

import (
	"os"
	"strings"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
)

// Compose replaces a container whose labels have changed, and the old one is still there, stopped, when
// the new one starts. If Traefik reads two definitions of a name at that moment, the site stays at 404.
func testLabelEdit(t *testing.T) {
	p := newProject(t, "minimal")
	p.up()
	p.Get("/other/").Refused("no-lifetime").Body("reply 1")

	shipped, err := os.ReadFile(p.command[len(p.command)-1])
	harness.Must(t, err)
	edited := strings.NewReplacer(
		"rules.1.if=Path(`/`)", "rules.1.if=Path(`/other/`)",
		"routers.app.rule=", "routers.app.rule=Host(`added.test`) || ",
	).Replace(string(shipped))
	p.command[len(p.command)-1] = writeFile(t, edited)
	p.env = append(p.env, "LSCACHE_SOURCE="+harness.Root(t))
	keepPredecessor(t, p)
	p.CloseConnections()
	p.up()

	stored := p.Get("/other/", "Host: added.test").Miss().Contains("reply").Text
	p.Get("/other/", "Host: added.test").Hit().Body(stored)
}

// keepPredecessor makes that moment last, with a stopped twin of the container that defines the middleware.
func keepPredecessor(t *testing.T, p *project) {
	for _, service := range []string{"traefik", "lscache", "app"} {
		labels := p.inspect(service, `{{range $name, $value := .Config.Labels}}{{$name}}={{$value}}{{"\n"}}{{end}}`)
		if !strings.Contains(labels, ".plugin.lscache.") {
			continue
		}
		args := []string{"create"}
		for label := range strings.SplitSeq(labels, "\n") {
			if strings.HasPrefix(label, "traefik.") {
				args = append(args, "--label", label)
			}
		}
		twin := run(t, "docker", append(args, p.inspect(service, "{{.Image}}"))...)
		t.Cleanup(func() { run(t, "docker", "rm", "--volumes", twin) })
		return
	}
	t.Fatal("no container defines the middleware")
}
