package memory

import (
	"testing"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/config"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/request"
)

func TestOnlyASettingProfilesACommonHeader(t *testing.T) {
	s, err := config.Resolve(nil)
	if err != nil {
		t.Fatal(err)
	}
	if rest := unprofiled(request.NewReader("cache", "router", s), commonHeaders); len(rest) != len(commonHeaders) {
		t.Errorf("of %v, only %v may be left out of a signature", commonHeaders, rest)
	}
}
