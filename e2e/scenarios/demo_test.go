package scenarios

import (
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
	"github.com/traefik-lscache/traefik-lscache/e2e/internal/stack"
)

// startDemo returns once the demo has shown its tour.
func startDemo(t *testing.T, args ...string) *stack.Process {
	t.Helper()
	program, err := stack.Build("e2e/cmd/demo", false)
	harness.Must(t, err)
	args = append(args, "-admin", harness.FreeAddress())
	if !harness.RealTraefik() {
		args = append(args, "-embedded")
	}
	harness.AgentProgram(t) // The wait below has no time for a first build.
	harness.HostProgram(t)
	demo, err := stack.Start(exec.Command(program, args...), filepath.Join(harness.TempDir(t), "demo.log"))
	harness.Must(t, err)
	t.Cleanup(func() {
		if err := demo.Stop(); err != nil {
			t.Error(err)
		}
	})
	harness.Eventually(t, "the demo serves", func() bool { return !demo.Running() || strings.Contains(demo.Log(), "Ctrl-C") })
	return demo
}

func TestDemoShowsMissHitEditMissAndKeepsServing(t *testing.T) {
	t.Parallel()
	address := harness.FreeAddress()
	output := startDemo(t, "-listen", address).Log()

	where := "embedded Yaegi"
	if harness.RealTraefik() {
		where = "real Traefik"
	}
	story := regexp.MustCompile(`(?s)` + where + `.* ms +miss.* ms +hit,public.*/edit.* ms +miss.*Dashboard +http://([^/]+)/`)
	match := story.FindStringSubmatch(output)
	if match == nil {
		t.Fatalf("the demo printed:\n%s", output)
	}
	harness.NewClient(t, address).Get("/posts/1", "Host: "+address).Hit().Contains("Hello again", "page number 2 ")
	harness.NewClient(t, match[1]).Get("/", "Host: "+match[1]).Status(200).Contains("<title>")
}

func TestDemoFrontsAnotherBackend(t *testing.T) {
	s := harness.Start(t, nil, harness.Traefiks(0), harness.MemoryOnly())
	s.Backend.Page("/mine", "my page", "Cache-Control: max-age=600")
	address := harness.FreeAddress()
	startDemo(t, "-listen", address, "-host", harness.Site, "-backend", strings.TrimPrefix(s.Backend.URL, "http://")+"/mine")

	harness.NewClient(t, address).Get("/mine").Hit().Body("my page")
	s.Backend.Fetches("/mine", 1)
}
