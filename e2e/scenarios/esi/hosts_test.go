package esi

import (
	"fmt"
	"net/http"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
)

func TestIncludeMayNameItsOwnHostInUnicode(t *testing.T) {
	s := harness.Start(t, nil)
	shop := s.With("Host: www.xn--bcher-kva.test:8443")
	s.Backend.Page("/part", "part", harness.Public)
	for i, host := range []string{"www.bücher.test", "WWW.BÜCHER.test", "www.b%C3%BCcher.test"} {
		path := fmt.Sprint("/page", i)
		s.Backend.Page(path, include("https://"+host+":8443/part"), template)
		shop.Get(path).Miss().Body("part")
		shop.Get(path).Hit().Body("part").Fetches(1)
	}
	s.Backend.Page("/other", include("https://www.büchse.test:8443/part"), template)
	shop.Get("/other").Status(http.StatusBadGateway)
	s.Backend.Fetches("/part", 1)
}
