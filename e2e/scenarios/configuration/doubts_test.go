package configuration

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
)

func TestSettingsThatCannotBeMeantLoadAndShareNothing(t *testing.T) {
	s := harness.Start(t, harness.Config{
		"bypass":      "PathPrefix(`/cart/*`) || Cookie(`^member_.*`)",
		"varyCookies": "“currency”",
		"rules":       []harness.Config{{"if": "", "ttl": "1h"}},
	}, harness.OwnProcess())
	s.Backend.Counter("/account")
	s.Backend.Counter("/cart/1", "Cache-Control: max-age=60")
	s.Backend.Counter("/page", "Cache-Control: max-age=60")

	s.Get("/account", "Cookie: session=alice").Refused("no-lifetime")
	s.Get("/account", "Cookie: session=bob").Body("2").Fetches(2)
	s.Get("/cart/1").Body("1")
	s.Get("/cart/1").Body("2").Fetches(2)

	s.Get("/page").Miss()
	s.Get("/page").Hit().Body("1")
	s.Get("/page", "Cookie: member_7=x").Body("2")
	s.Get("/page", "Cookie: currency=EUR").Body("3").Fetches(3)
	s.Traefik.AwaitLog("rules[0].if: is empty")
}

func TestAReloadReadsAChangedTokenFile(t *testing.T) {
	file := filepath.Join(harness.TempDir(t), "token")
	must(t, os.WriteFile(file, []byte("first"), 0o600))
	s := harness.Start(t, harness.Config{"purgeAllowed": "none", "manager": harness.Config{"path": "/_cache", "tokenFile": file}})
	s.Get("/_cache", "Authorization: Bearer first").Status(200)

	must(t, os.WriteFile(file, []byte("other"), 0o600))
	s.Reload()
	s.Get("/_cache", "Authorization: Bearer other").Status(200)
	s.Get("/_cache", "Authorization: Bearer first").Status(401)
	s.Backend.Fetches("/_cache", 0)
}
