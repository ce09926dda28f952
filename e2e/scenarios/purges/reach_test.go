package purges

import (
	"net/http"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
)

const pending = "X-Lscache-Purge-Pending"

func TestAPurgeThatWaitsForTheAgentSaysSo(t *testing.T) {
	s := harness.Start(t, harness.Config{"manager": harness.Config{"path": "/_cache"}})
	s.Backend.Counter("/", fresh)
	page := store(t, s, "/")
	s.Do("PURGE", "/other", "").Status(http.StatusOK).Lacks(pending)

	s.Agent.Kill()
	s.Do("PURGE", "/", "").Status(http.StatusOK).Has(pending).Contains("pending: the agent cannot be reached")
	s.Do(http.MethodDelete, "/_cache", "", "Accept: application/json").Status(http.StatusOK).Has(pending).Contains(`"pending"`)
	page(gone)
}

func TestAPurgeThatTheAgentWillNeverTakeFails(t *testing.T) {
	s := harness.Start(t, nil, harness.AgentTCP("right"), harness.OwnProcess())
	s.Backend.Counter("/", fresh)
	s.Reconfigure(harness.Config{"agentToken": "wrong"})
	s.Traefik.AwaitLog("no agent at")
	page := store(t, s, "/")
	s.Do("PURGE", "/", "").Status(http.StatusBadGateway).Contains("does not accept agentToken").Lacks("X-LiteSpeed-Purge-OK")
	page(gone)
}

func TestARequestThatIsPartlyUnderstoodPurgesThatPartAndFails(t *testing.T) {
	s := harness.Start(t, nil)
	s.Backend.Counter("*", fresh, "xkey: a")
	page := store(t, s, "/page")
	s.Do("PURGE", "/", "", "xkey: a", "X-Purge-Urls: /b").Status(http.StatusBadRequest).Contains("X-Purge-Urls", "purged 1")
	page(gone)
	s.Do("PURGE", "/", `{"tags": ["a"]}`).Status(http.StatusBadRequest).Contains("body")
	s.Do("PURGE", "/souin-api/souin/page", "").Status(http.StatusBadRequest).Contains("Souin")
	page(kept)
}

func TestABlogsPurgeAllSparesTheOtherBlogs(t *testing.T) {
	for name, site := range map[string]any{"with site": "network", "without": nil} {
		t.Run(name, func(t *testing.T) {
			s := harness.Start(t, harness.Config{"preset": "wordpress", "site": site})
			s.Backend.Counter("/folder/", harness.Public, "X-LiteSpeed-Tag: a8b2_home,a8b2_")
			s.Backend.Counter("/", harness.Public, "X-LiteSpeed-Tag: a8b3_home,a8b3_")
			s.Backend.Counter("/style.css", fresh)
			folder, mapped := store(t, s, "/folder/"), store(t, s, "/", "Host: mapped.test")
			style, mappedStyle := store(t, s, "/style.css"), store(t, s, "/style.css", "Host: mapped.test")
			purge := func(path, what string) {
				s.Backend.Page(path, "", harness.NoCache, "X-LiteSpeed-Purge: public,"+what)
				s.Get(path)
			}

			purge("/folder/wp-admin/", "a8b2_")
			folder(gone)
			style(gone)
			mapped(kept)
			mappedStyle(site == nil)

			for _, what := range []string{"a8b1_,a8b2_,a8b3_", "*"} {
				purge("/wp-admin/network/admin.php", what)
				for _, page := range []func(bool){folder, mapped, style, mappedStyle} {
					page(gone)
				}
			}
		})
	}
}
