package engine

import (
	"testing"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/memory"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/request"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/wire"
	"github.com/traefik-lscache/traefik-lscache/plugin/purge"
)

func TestEntryWithoutALifetimeServesNoRequestThatIsOlder(t *testing.T) {
	const born = 5000
	older := &transaction{now: born - 1, request: &request.Request{Profile: &request.Profile{}}}
	for lifetime, want := range map[int64]bool{0: false, 1000: true} {
		c := memory.Loose(memory.NewEntry(&wire.Entry{Subject: &purge.Subject{}, BornAt: born, FreshUntil: born + lifetime, Bodies: []*wire.Body{{}}}, nil, nil), nil)
		for way, got := range map[string]bool{
			"fresh": isFresh(older, c), "while revalidating": servesWhileRevalidating(older, c),
			"while updating": servesWhileUpdating(older, c), "on error": memory.ServesOnError(c, older.now),
		} {
			if got != want {
				t.Errorf("with a lifetime of %d ms, served %s: %v", lifetime, way, got)
			}
		}
	}
}
