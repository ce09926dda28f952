package applications

import (
	"fmt"
	"net/http"
	"net/http/cgi"
	"os/exec"
	"path/filepath"
	"testing"
)

func TestGitPushesAndFetches(t *testing.T) {
	s := start(t, "git")
	home := t.TempDir()
	git := func(args ...string) string {
		t.Helper()
		c := command(home, "git", append([]string{"-c", "user.name=Test", "-c", "user.email=test@site.test"}, args...)...)
		c.Env = append(c.Env, "GIT_CONFIG_NOSYSTEM=1")
		return output(t, c)
	}
	git("init", "--bare", "--initial-branch=main", "served/project.git")
	git("-C", "served/project.git", "config", "http.receivepack", "true")
	git("-C", "served/project.git", "config", "receive.updateServerInfo", "true")
	git("init", "--initial-branch=main", "author")

	program, err := exec.LookPath("git")
	if err != nil {
		t.Fatal(err)
	}
	served := filepath.Join(home, "served")
	// The smart protocol forbids caching by its headers. The dumb one is plain files, which name no lifetime.
	server := http.NewServeMux()
	server.Handle("/smart/", &cgi.Handler{
		Path: program, Args: []string{"http-backend"}, Root: "/smart", Env: []string{"GIT_PROJECT_ROOT=" + served, "GIT_HTTP_EXPORT_ALL=1"},
	})
	server.Handle("/dumb/", http.StripPrefix("/dumb", byContent(served)))
	s.Backend.Handle("*", server.ServeHTTP)

	for round := range 3 {
		git("-C", "author", "commit", "--allow-empty", "--message", fmt.Sprint("Change ", round))
		git("-C", "author", "push", s.URL+"/smart/project.git", "main")
		want := git("-C", "author", "rev-parse", "HEAD")
		for _, protocol := range []string{"smart", "dumb"} {
			clone := fmt.Sprint(protocol, round)
			git("clone", s.URL+"/"+protocol+"/project.git", clone)
			if got := git("-C", clone, "rev-parse", "HEAD"); got != want {
				t.Errorf("after push %d, a %s clone is at %s, want %s", round+1, protocol, got, want)
			}
		}
	}
	s.Backend.Fetches("/smart/project.git/info/refs", 6)
	s.Backend.Fetches("/dumb/project.git/info/refs", 3)
}
