package cli

import (
	"encoding/json"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/traefik-lscache/traefik-lscache/agent/internal/agenttest"
	"github.com/traefik-lscache/traefik-lscache/agent/internal/view"
	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

// lscache runs a command, checks its exit code and some of its words, and returns its standard output.
func lscache(t *testing.T, code int, args []string, words ...string) string {
	t.Helper()
	var stdout, stderr strings.Builder
	got := Run(t.Context(), args, strings.NewReader("/piped\n"), &stdout, &stderr)
	all := stdout.String() + stderr.String()
	if got != code || slices.ContainsFunc(words, func(word string) bool { return !strings.Contains(all, word) }) {
		t.Errorf("%q: exit code %d, want %d and the words %q:\n%s", args, got, code, words, all)
	}
	if !isPlain(all) {
		t.Errorf("%q printed what a terminal would obey: %q", args, all)
	}
	return stdout.String()
}

func isPlain(text string) bool {
	return utf8.ValidString(text) && !strings.ContainsFunc(text, func(r rune) bool { return r != '\n' && !strconv.IsPrint(r) })
}

func decode[T any](t *testing.T, text string) T {
	t.Helper()
	var value T
	if err := json.Unmarshal([]byte(text), &value); err != nil {
		t.Fatalf("%v: %s", err, text)
	}
	return value
}

// useAgent starts the agent that the test's commands reach.
func useAgent(t *testing.T, flags ...string) *agenttest.Agent {
	for _, name := range []string{"TOKEN", "TOKEN_FILE", "TLS_CA", "TLS_SERVER_NAME"} {
		t.Setenv("LSCACHE_"+name, "")
	}
	agent := agenttest.Start(t, flags...)
	t.Setenv("LSCACHE_AGENT", agent.Address)
	return agent
}

func putPage(t *testing.T, agent *agenttest.Agent, host, url string, tags ...string) {
	agent.Put(t, &pb.Entry{Subject: &pb.Subject{Middleware: "cache@file", Site: host, Host: host, Url: url, Tags: tags}}, []byte("body"))
}

func listed(t *testing.T, args ...string) string {
	t.Helper()
	var pages []string
	for _, entry := range decode[[]view.Entry](t, lscache(t, 0, append([]string{"ls", "--json"}, args...))) {
		pages = append(pages, entry.Host+entry.URL)
	}
	slices.Sort(pages)
	return strings.Join(pages, " ")
}

func TestPurgeRemovesWhatListShows(t *testing.T) {
	agent := useAgent(t)
	for selection, want := range map[string]string{
		"https://a.test/":                     "a.test/",
		"--url /":                             "a.test/ b.test/",
		"--site A.test":                       "a.test/ a.test/blog/1 a.test/s.css",
		"--site b.test --tag post,home":       "b.test/",
		"--tag post --tag home --url a.test/": "a.test/ a.test/blog/1 b.test/",
		"--prefix /blog":                      "a.test/blog/1",
		`--regex \.css$`:                      "a.test/s.css",
		"/*/1":                                "a.test/blog/1",
		"--middleware other@file":             "",
	} {
		putPage(t, agent, "a.test", "/", "home")
		putPage(t, agent, "a.test", "/blog/1", "post")
		putPage(t, agent, "a.test", "/s.css")
		putPage(t, agent, "b.test", "/", "home")
		args, count := strings.Fields(selection), len(strings.Fields(want))
		if got := listed(t, args...); got != want {
			t.Errorf("ls %s: got %q, want %q", selection, got, want)
		}
		lscache(t, 0, append([]string{"purge"}, args...), fmt.Sprintf("Purged %d entr", count))
		if listed(t, args...) != "" || len(strings.Fields(listed(t))) != 4-count {
			t.Errorf("purge %s left %q", selection, listed(t))
		}
	}
}

func TestStalePurgeKeepsTheEntry(t *testing.T) {
	putPage(t, useAgent(t), "a.test", "/", "home")
	lscache(t, 0, []string{"ls"}, "STATUS", "4 B", "a.test/", "home", "1 entry")
	lscache(t, 0, []string{"purge", "https://a.test/", "--stale"}, "Marked 1 entry stale.")
	lscache(t, 0, []string{"ls"}, "stale")
	lscache(t, 0, []string{"purge", "--all", "--json"}, `"purged": 1`)
	lscache(t, 0, []string{"stats"}, "0 entries", "No plugin is attached")
	if stats := decode[view.Stats](t, lscache(t, 0, []string{"stats", "--json"})); stats.Purges != 2 || stats.Stored != 1 {
		t.Errorf("got %+v", stats)
	}
}

func TestMistakesExitWithTwoAndPurgeNothing(t *testing.T) {
	putPage(t, useAgent(t), "a.test", "/")
	for want, args := range map[string][]string{
		"say what to purge":     {"purge", "--stale"},
		"must not be empty":     {"purge", "--all", "--site", ""},
		`prefix "": must not`:   {"purge", "--prefix", ""},
		`URL "": must not`:      {"purge", "--site", "a.test", ""},
		"only once":             {"purge", "--site", "b.test", "--site", "a.test"},
		"cannot be combined":    {"purge", "--all", "--tag", "x"},
		"must start with /":     {"purge", "all"},
		"missing closing ]":     {"purge", "--regex", "[\x1b"},
		"Did you mean this?":    {"purg"},
		"unknown flag":          {"ls", "--tags\x1b"},
		"must be unix:///PATH":  {"stats", "--agent", "nowhere"},
		"must be more than 0":   {"stats", "--timeout", "0"},
		"accepts 1 arg":         {"check"},
		"http:// or https://":   {"check", "ftp://127.0.0.1/"},
		"Name: value":           {"warm", "-", "--variant", "tablet"},
		"--concurrency must be": {"warm", "-", "-c", "0"},
		"--rate must be":        {"warm", "-", "--rate", "NaN"},
		"the port is missing":   {"warm", "-", "--dry-run", "--site", "http://a.test:"},
		"there is no file":      {"warm", "absent.txt"},
	} {
		lscache(t, exitUsage, args, want, "--help")
	}
	if listed(t) != "a.test/" {
		t.Error("a refused command purged")
	}
}

func TestListCrossesPages(t *testing.T) {
	agent := useAgent(t)
	for i := range listPage + 1 {
		putPage(t, agent, "a.test", fmt.Sprint("/", i))
	}
	for limit, want := range map[string]int{"0": listPage + 1, "3": 3, strconv.Itoa(listPage): listPage} {
		if got := len(slices.Compact(strings.Fields(listed(t, "--limit", limit)))); got != want {
			t.Errorf("--limit %s: got %d entries as JSON", limit, got)
		}
		if got := strings.Count(lscache(t, 0, []string{"ls", "--limit", limit}), "\n"); got != want+1 {
			t.Errorf("--limit %s: got %d lines", limit, got)
		}
	}
}

func TestHostileTagsStayText(t *testing.T) {
	const tag = "\x1b]0;title\a\u009b2J\u202e\t\n\U000e0001é"
	putPage(t, useAgent(t), "a.test", "/", tag)
	lscache(t, 0, []string{"ls"}, `\x1b]0;title\a\u009b2J\u202e\t\n\U000e0001é`)
	if entries := decode[[]view.Entry](t, lscache(t, 0, []string{"ls", "--json"})); entries[0].Tags[0] != tag {
		t.Errorf("JSON changed the tag to %q", entries[0].Tags[0])
	}
}

func TestVersionHelpAndCompletion(t *testing.T) {
	t.Setenv("LSCACHE_TOKEN", "hush")
	lscache(t, 0, []string{"version", "--json"}, `"version": "`)
	for _, name := range []string{"stats", "ls", "purge", "check", "warm"} {
		if strings.Contains(lscache(t, 0, []string{name, "--help"}, "Examples:", "--json"), "hush") {
			t.Errorf("%s --help shows the token", name)
		}
	}
	var script strings.Builder
	if code := Run(t.Context(), []string{"completion", "bash"}, nil, &script, &script); code != 0 || !strings.Contains(script.String(), "__start_lscache") {
		t.Errorf("completion: exit code %d", code)
	}
}

func FuzzOutputIsPlain(f *testing.F) {
	f.Add("a\x1b[2J\xff\u0085\uFFFD\"")
	f.Fuzz(func(t *testing.T, text string) {
		data, err := encodeJSON(text, "")
		if err != nil || !isPlain(plain(text)+string(data)) || (utf8.ValidString(text) && decode[string](t, string(data)) != text) {
			t.Fatalf("%q gave %q and %q, %v", text, plain(text), data, err)
		}
	})
}
