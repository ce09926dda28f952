package cli

import (
	"fmt"
	"strings"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/agent/internal/view"
	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

func TestPurgeTakesPlainNamesAndAnyHostOfASite(t *testing.T) {
	agent := useAgent(t)
	fill := func() {
		for _, s := range []*pb.Subject{
			{Middleware: "cache@file", Site: "shop", Host: "a.test", Url: "/"},
			{Middleware: "cache@file", Site: "shop", Host: "b.test:8080", Url: "/"},
			{Middleware: "blog-pages@kubernetescrd", Site: "blog.test", Host: "blog.test", Url: "/"},
		} {
			agent.Put(t, &pb.Entry{Subject: s}, []byte("body"))
		}
	}
	for selection, want := range map[string]string{
		"--middleware cache": "blog.test/", "--site b.test": "blog.test/", "https://a.test/": "blog.test/",
		"--middleware pages": "a.test/ b.test:8080/", "--site https://blog.test/ --all": "a.test/ b.test:8080/",
	} {
		fill()
		lscache(t, 0, append([]string{"purge"}, strings.Fields(selection)...))
		if got := listed(t); got != want {
			t.Errorf("purge %s left %q", selection, got)
		}
	}
	fill()
	lscache(t, exitFailed, []string{"purge", "--middleware", "cahce"}, "Did you mean cache@file?")
	lscache(t, exitFailed, []string{"purge", "https://www.blog.test/"}, "Did you mean blog.test?")
	lscache(t, 0, []string{"purge", "--site", "new.test", "--all"}, "nothing matched", `knows no site "new.test". It knows blog.test, shop.`)
	lscache(t, 0, []string{"ls", "--rule", "images"}, `knows no rule "images"`)
	lscache(t, 0, []string{"stats", "--middleware", "cache"}, "2 entries")
	agent.Put(t, &pb.Entry{Subject: &pb.Subject{Middleware: "cache@docker", Site: "c.test", Host: "c.test", Url: "/"}}, nil)
	lscache(t, exitUsage, []string{"purge", "--middleware", "cache"}, "cache@docker, cache@file")
	if got := len(strings.Fields(listed(t))); got != 4 {
		t.Errorf("%d entries are left", got)
	}
}

func TestStatsNamesWhatSplitsAPath(t *testing.T) {
	agent := useAgent(t)
	for i := range 6 {
		putPage(t, agent, "a.test", fmt.Sprintf("/ad?page=%d&click=hush%d", i%2, i))
		putPage(t, agent, "a.test", fmt.Sprintf("/bust?hush%d", i))
		putPage(t, agent, "a.test", fmt.Sprint("/plain/", i))
		agent.Put(t, &pb.Entry{
			Subject: &pb.Subject{Middleware: "cache@file", Site: "b.test", Host: "b.test", Url: "/"},
			Vary:    "h:User-Agent", Variant: fmt.Sprint("\nlwebp\nh", i),
		}, nil)
	}
	shown := lscache(t, 0, []string{"stats"}, "parameter click (6 values)", "query (6 values)", "header User-Agent (6 values)")
	if strings.Contains(shown, "hush") || strings.Contains(shown, "/plain") {
		t.Errorf("stats shows a value, or a path with one entry:\n%s", shown)
	}
	one := decode[view.Sites](t, lscache(t, 0, []string{"stats", "--site", "b.test", "--json"}))
	if len(one.Sites) != 1 || one.Sites[0].Entries != 6 || len(one.Splits) != 1 {
		t.Errorf("got %+v", one)
	}
	lscache(t, 0, []string{"ls", "--site", "b.test"}, "VARIANT", "webp, User-Agent #")
}

func TestTailRefusesAFilterThatMatchesNothing(t *testing.T) {
	useAgent(t)
	lscache(t, exitUsage, []string{"tail", "--reason", "setcookie"}, "such as set-cookie")
	lscache(t, exitUsage, []string{"tail", "--url", "/a?id=7"}, "write /a?id=")
	lscache(t, exitUsage, []string{"tail", "--url", "/a/*/b"}, "plain text")
}

func TestValidateExitCodes(t *testing.T) {
	file := func(settings string) string {
		return tempFile(t, []byte("http: {middlewares: {cache: {plugin: {lscache: {"+settings+"}}}}}"))
	}
	lscache(t, 0, []string{"validate", file("memory: 1g"), "--agent", "ignored"}, "1 middleware checked: 0 errors")
	lscache(t, exitFailed, []string{"validate", file(`"mem\eory": 1g`)}, "did you mean memory?")
	lscache(t, 0, []string{"validate", file("rules: [{force: on}]"), "--json"}, `"level": "warning"`)
	lscache(t, exitFailed, []string{"validate", file("rules: [{force: on}]"), "--strict"}, "1 warning")
	lscache(t, exitFailed, []string{"validate", t.TempDir()}, "found no lscache middleware")
	lscache(t, exitUsage, []string{"validate", "absent.yml"}, "no such file")
}
