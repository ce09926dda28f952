package operating

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
)

// explained runs lscache explain, and checks that its output has some words, whatever the spaces between them.
func explained(t *testing.T, s *harness.Scenario, args []string, words ...string) string {
	t.Helper()
	output := s.Agent.CLI(append([]string{"explain"}, args...)...)
	got := strings.Join(strings.Fields(output), " ")
	for _, word := range words {
		if !strings.Contains(got, word) {
			t.Errorf("explain %q lacks %q:\n%s", args, word, output)
		}
	}
	return got
}

func TestExplainShowsWhatARequestWouldMeetAndAsksNoBackend(t *testing.T) {
	s := harness.Start(t, harness.Config{
		"shareFrom": "guests", "dropQuery": "utm*", "stripCookies": "_ga", "varyCookies": "currency", "bypass": "Query(`preview`)",
		"rules": []any{harness.Config{"name": "images", "if": "PathPrefix(`/img/`)", "ttl": "1h", "key": "method.host.path"}},
	})
	s.Backend.Page("/post", "post", "Cache-Control: public, max-age=7200", "X-LiteSpeed-Tag: post-7", "Vary: Accept-Language", "X-Made-By: test")
	s.Get("/post?page=2", "Cookie: currency=EUR", "Accept-Language: de").Miss()
	s.Agent.AwaitEntries(1)

	const post = "http://site.test/post?page=2&utm_source=hush"
	shown := explained(t, s, []string{post, "-H", "Cookie: _ga=hush; currency=EUR", "-H", "Accept-Language: de"},
		"Rule none", "In the key scheme, host, path, parameter page, cookie currency, header Accept-Language Left out parameter utm_source, cookie _ga,",
		"Visitor guest; the response to this request may be stored", "public, status 200", "fresh for 1h59m more", "Tags post-7", "X-Made-By: test")
	if strings.Contains(shown, "hush") || strings.Contains(shown, "X-Lscache") {
		t.Errorf("a value or a note of the plugin is shown: %s", shown)
	}
	explained(t, s, []string{post, "-H", "Cookie: theme=dark", "-H", "Accept-Language: de"},
		"stranger, because of cookie theme; the response to this request is not stored for others", "none at the agent; the URL has 1 entry for other requests")
	explained(t, s, []string{"https://127.0.0.1/img/a.png?v=1", "-H", "Host: site.test", "--middleware", "cache"},
		"Rule images", "In the key host, path Left out scheme, parameter v,")
	explained(t, s, []string{"http://site.test/?preview=1", "-H", "Authorization: Bearer hush"}, "Not looked up bypass:", "Visitor member")

	var result struct {
		Explanations []struct{ Entry struct{ Hits, TTL int } }
	}
	harness.Must(t, json.Unmarshal([]byte(s.Agent.CLI("explain", post, "-H", "Cookie: currency=EUR", "-H", "Accept-Language: de", "--json")), &result))
	if entry := result.Explanations[0].Entry; entry.TTL < 7000 || entry.Hits != 0 {
		t.Errorf("explain counted as a hit, or has the wrong life: %+v", entry)
	}
	s.Get("/post?page=2", "Cookie: currency=EUR", "Accept-Language: de").Hit().TotalFetches(1)

	s.Reconfigure(harness.Config{"rules": []any{harness.Config{"name": "later", "if": "Path(`/post`)", "ttl": "1m"}}})
	explained(t, s, []string{post}, "Rule later")
}

func TestExplainKeepsToTheRightsOfTheToken(t *testing.T) {
	tokens := filepath.Join(harness.TempDir(t), "tokens")
	harness.Must(t, os.WriteFile(tokens, []byte("token-of-the-reader read site.test\n"), 0o600))
	s := harness.Start(t, nil, harness.AgentTCP("token-of-the-agent"), harness.AgentFlags("--access-file", tokens))
	s.Backend.Page("/", "home", harness.Public, "X-LiteSpeed-Tag: home", "X-Internal: hush")
	s.Get("/").Miss()
	s.Get("/", "Host: other.test").Miss()
	s.Agent.AwaitEntries(2)
	explained(t, s, []string{"http://other.test/"}, "X-Internal: hush")

	with := func(token string, args ...string) *exec.Cmd {
		return exec.CommandContext(t.Context(), s.Agent.Program, append([]string{"explain", "--agent", s.Agent.Address, "--token", token}, args...)...)
	}
	expect(t, with("token-of-the-reader", "http://site.test/"), 0, "home", "not shown to a limited token")
	if output, err := with("token-of-the-reader", "http://site.test/", "--json").Output(); err != nil || strings.Contains(string(output), "hush") {
		t.Errorf("a limited token got %s, %v", output, err)
	}
	expect(t, with("token-of-the-reader", "http://other.test/"), 1, "limited to site.test")
	expect(t, with("a-token-of-nobody", "http://site.test/"), 3, "token")
	s.Backend.Fetches("/", 2)
}

func TestStatsNamesTheOneCookieThatSplitsAPage(t *testing.T) {
	s := harness.Start(t, harness.Config{"stripCookies": "_gid"})
	s.Backend.Page("*", "page", "Cache-Control: max-age=600", "Vary: Accept-Language, Cookie")
	for i := range 6 {
		s.Get("/news", fmt.Sprintf("Cookie: theme=hush; _gid=hush%d; _pk_id=hush%[1]d", i), "Accept-Language: en").Miss()
		s.Get("/about", "Cookie: theme=hush", fmt.Sprint("Accept-Language: hush", i)).Miss()
	}
	s.Agent.AwaitEntries(12)
	shown := awaitOutput(t, func() string { return s.Agent.CLI("stats") },
		"site.test/news 6 cookie _pk_id (", "site.test/about 6 header Accept-Language (", "`stripCookies`", "`languages`")
	if strings.Contains(shown, "hush") || strings.Contains(shown, "ignoreVary") {
		t.Errorf("stats shows a value, or advises ignoreVary: %s", shown)
	}
	s.Backend.Fetches("/news", 6)
}

func TestTheCookiesThatPreventSharingAreNamed(t *testing.T) {
	s := harness.Start(t, harness.Config{"shareFrom": "guests", "stripCookies": "_ga"})
	s.Backend.Page("*", "page", "Cache-Control: public, max-age=600")
	s.Get("/a", "Cookie: _ga=hush; consent=hush").Refused("unknown-cookie").Fetches(1)
	shown := awaitOutput(t, func() string { return s.Agent.CLI("stats") }, "PREVENT SHARING REQUESTS SITE consent 1 site.test If only")
	if strings.Contains(shown, "hush") {
		t.Errorf("stats shows a value: %s", shown)
	}
	expect(t, visit(t, s, "check", "http://site.test/b", "-H", "Cookie: _ga=hush; consent=hush"), 0, "not known to be harmless: consent.", "`stripCookies`")
}
