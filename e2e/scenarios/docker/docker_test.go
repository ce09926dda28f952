// Package docker runs deploy/Dockerfile and the Compose files on a real engine, with stand-ins for
// the images that they name.
package docker

import (
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"sigs.k8s.io/yaml"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/guide"
	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
	"github.com/traefik-lscache/traefik-lscache/e2e/internal/stack"
)

func TestMain(m *testing.M) { harness.Main(m) }

func TestCompose(t *testing.T) {
	installStandIns(t)
	t.Run("wordpress", testWordPress)
	t.Run("minimal", testMinimal)
	t.Run("label edit", testLabelEdit)
	t.Run("traefik-native", testNativeImage)
	t.Run("guide", func(t *testing.T) { guide.InBoth(t, testGuide) })
}

func testWordPress(t *testing.T) {
	p := newProject(t, "wordpress", "DB_PASSWORD=secret")
	p.up()
	p.Get("/posts/1").Miss().Contains("page number 1 ")
	p.Get("/posts/1?utm_source=dropped-by-the-preset").Hit().Contains("page number 1 ")
	p.Get("/posts/2").Miss().Contains("page number 2 ")

	p.Post("/posts/1/edit", "title=Edited", "Content-Type: application/x-www-form-urlencoded").Status(http.StatusSeeOther)
	p.Get("/posts/1").Miss().Contains("Edited", "page number 3 ")
	contains(t, "the site's call to itself", p.ask("wordpress", p.host, "GET", "/posts/2"), "lscache; hit", "page number 2 ")

	p.exec("lscache", "lscache", "purge", "--site", p.host, "--tag", "post-2")
	p.Get("/posts/2").Miss().Contains("page number 4 ")
	harness.Eventually(t, "both posts are on disk", func() bool { return p.stats().Store.Entries == 2 })
	harness.Eventually(t, "the agent is healthy", func() bool { return p.inspect("lscache", "{{.State.Health.Status}}") == "healthy" })

	p.CloseConnections()
	p.compose("down")
	p.up()
	// The new backend has forgotten the edit, and counts from 1 again.
	p.Get("/posts/1").Hit().Detail("disk").Contains("Edited", "page number 3 ")

	const readBodies = "cat /var/lib/lscache/bodies/*/*"
	asMember := run(t, "docker", "exec", "--user", "1000:65532", p.container("traefik"), "sh", "-c", readBodies)
	contains(t, "the store, as a member of its group", asMember, "page number 4 ")
	// Now that the agent cannot read its files, a hit shows that Traefik does.
	p.exec("lscache", "sh", "-c", "chmod 0 /var/lib/lscache/bodies/*/* && ! "+readBodies)
	p.Get("/posts/2").Hit().Detail("disk").Contains("page number 4 ")
	p.Get("/posts/3").Miss().Contains("page number 1 ")
}

func testMinimal(t *testing.T) {
	p := newProject(t, "minimal")
	p.up()
	p.Get("/").Miss().Body("reply 1")
	p.Get("/").Hit().Body("reply 1")
	p.Get("/assets/").Miss().Body("reply 2")
	p.Get("/assets/").Hit().Body("reply 2")
	p.Get("/", "Cookie: user=a").Body("reply 3")
	p.Get("/other/").Body("reply 4")
	p.Get("/other/").Body("reply 5")
	harness.Eventually(t, "both pages are on disk", func() bool { return p.stats().Store.Entries == 2 })
	contains(t, "the entries", p.exec("lscache", "lscache", "ls", "--json"), `"assets"`, `"home"`)

	checkPurgeAddresses(t, p)
	checkImage(t, p.inspect("lscache", "{{.Image}}"))

	run(t, "docker", "stop", p.container("app"))
	// With a port label, Traefik answers 500 for a stopped container. Until it knows, it answers 502 or 504.
	harness.Eventually(t, "Traefik sees the backend stopped", func() bool {
		code := p.Get("/other/").Code
		return code == http.StatusInternalServerError || code == http.StatusServiceUnavailable
	})
	p.Get("/assets/").Hit().Body("reply 2")
}

func checkPurgeAddresses(t *testing.T, p *project) {
	p.Do("PURGE", "/", "").Status(http.StatusForbidden)
	contains(t, "a PURGE from another container", p.ask("app", "traefik", "PURGE", "/"), " 403 ")
	p.Get("/").Hit().Body("reply 1")

	want := strings.Fields(p.inspect("app", "{{range .NetworkSettings.Networks}}{{.Gateway}} {{.IPAddress}}{{end}}"))
	harness.Eventually(t, "both are logged", func() bool { return len(p.refusedPurgers()) == 2 })
	if got := p.refusedPurgers(); !slices.Equal(got, want) {
		t.Errorf("the purges came from %v, want the gateway and the container: %v", got, want)
	}

	contains(t, "a PURGE from Traefik's own container", p.ask("traefik", "127.0.0.1", "PURGE", "/"), " 200 ")
	p.Get("/").Miss().Body("reply 6")
}

// checkImage covers what Kubernetes needs of the agent's image.
func checkImage(t *testing.T, image string) {
	if user := run(t, "docker", "inspect", "--format", "{{.Config.User}}", image); user != "65532:65532" {
		t.Errorf("the image runs as %q", user)
	}
	for _, topology := range []string{"sidecar", "shared"} {
		var values struct {
			Deployment struct{ InitContainers []struct{ Command []string } }
		}
		text, err := os.ReadFile(filepath.Join(harness.Root(t), "deploy/kubernetes", topology, "values.yaml"))
		harness.Must(t, err)
		harness.Must(t, yaml.Unmarshal(text, &values))
		files := run(t, "docker", slices.Concat([]string{
			"run", "--rm", "--read-only", "--cap-drop=ALL", "--network=none", "--tmpfs=/plugins-local:mode=777",
			"--entrypoint=sh", image, "-c", `"$@" && find /plugins-local -type f`, "-",
		}, values.Deployment.InitContainers[0].Command)...)
		source := "/plugins-local/src/" + stack.Module
		contains(t, "the init container's copy", files, source+"/.traefik.yml", source+"/plugin/plugin.go", source+"/plugin/internal/")
	}
}

func contains(t *testing.T, what, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("%s lacks %q:\n%s", what, part, text)
		}
	}
}
