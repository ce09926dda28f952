package manager

import (
	"net/http"
	"os"
	"path/filepath"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
)

func TestOnlyAllowedAddressesOrTheTokenGetIn(t *testing.T) {
	s := start(t, settings())
	s.Get("/page").Miss()
	stranger := s.From("127.0.0.2")
	refused := func(status int, headers ...string) {
		t.Helper()
		stranger.Get(api, headers...).Status(status).Omits("stats")
		purge(stranger.With(headers...), "name: cache").Status(status)
		change(stranger.With(headers...), "name: r1", "state: disable").Status(status)
	}
	refused(http.StatusForbidden)
	refused(http.StatusForbidden, "X-Forwarded-For: 127.0.0.1", "Authorization: Bearer ")
	s.Get("/page").Hit()

	file := filepath.Join(t.TempDir(), "token")
	if err := os.WriteFile(file, []byte("\ufeffopen-sesame\r\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	config := settings()
	config["manager"] = harness.Config{"path": api, "tokenFile": file}
	s.Reconfigure(config)
	refused(http.StatusUnauthorized)
	refused(http.StatusUnauthorized, "Authorization: Bearer open")
	s.Get(api).Status(http.StatusOK).Omits("state=off", "open-sesame")
	s.Get("/page").Hit()

	purge(stranger, "name: cache", "Authorization: bearer open-sesame").Status(http.StatusOK)
	s.Get("/page").Miss()
	stranger.Do("PURGE", "/page", "").Status(http.StatusForbidden)
	stranger.Do("PURGE", "/page", "", "Authorization: Bearer open-sesame").Status(http.StatusOK)
	s.Get("/page").Miss().TotalFetches(3)
}

func TestATenantReachesOnlyItsOwnData(t *testing.T) {
	// Even one site, which shares purges by tag, does not share the API.
	config := settings()
	config["site"] = "shared"
	s := start(t, config, harness.Cache("other", config), harness.Route("Host(`a.test`)", "cache"), harness.Route("Host(`b.test`)", "other"))
	own, theirs := s.With("Host: a.test"), s.With("Host: b.test")
	theirs.Get("/imgs/test.jpg").Miss()
	theirs.Post("/kv/a", "theirs").Status(http.StatusOK)

	for _, name := range []string{"name: other", "name: other@file"} {
		purge(own, name).Status(http.StatusNotFound)
		change(own, name, "state: disable").Status(http.StatusNotFound)
	}
	for _, mode := range []string{"mode: cache", "mode: nosql"} {
		for _, header := range []string{"name: *", "name: r1", "name: store", "path: /imgs/test.jpg", "regex: .", "X: y"} {
			purge(own, header, mode, "nuster-host: b.test").Status(http.StatusOK).Contains("purged: 0")
		}
	}
	change(own, "name: *", "state: disable").Status(http.StatusOK)

	theirs.Get("/imgs/test.jpg").Hit().TotalFetches(1)
	theirs.Get("/kv/a").Body("theirs")
	harness.Eventually(t, "the other tenant's requests are counted", func() bool { return figures(t, theirs)["stats.nosql.get"] == 1.0 })
	expectFigures(t, own, map[string]int{"stats.cache.total": 0, "stats.nosql.total": 0, "dict.cache.used": 0, "dict.nosql.used": 0})
	own.Get(api).Omits("other")
}
