package fastpath

import (
	"math/rand"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/config"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/fetch"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/policy"
)

func TestIncidentalFieldsDoNotChangeAWithdrawal(t *testing.T) {
	s, err := config.Resolve(nil)
	if err != nil {
		t.Fatal(err)
	}
	lines := []string{
		"Cache-Control: no-store", "Cache-Control: private", "Cache-Control: no-cache", "Expires: 0", "Surrogate-Key: a", "Lsc-Cookie: a=1",
		"Cache-Status: inner; hit", "X-Litespeed-Tag: t", "Set-Cookie: id=1", "X-Request-Id: 1",
	}
	random := rand.New(rand.NewSource(1))
	for round := 0; round < 2000; round++ {
		x := &policy.Exchange{Settings: s, Request: httptest.NewRequest(http.MethodGet, "/", nil), RespondedAt: 1e12}
		x.Status = []int{200, 200, 302, 404, 500}[random.Intn(5)]
		x.Header = http.Header{}
		for n := random.Intn(3); n > 0; n-- {
			name, value, _ := strings.Cut(lines[random.Intn(len(lines))], ": ")
			x.Header.Add(name, value)
		}
		before := policy.Decide(x).Refusal
		for name := range incidental {
			if x.Header.Del(name); random.Intn(2) == 0 {
				x.Header.Set(name, "1")
			}
		}
		if after := policy.Decide(x).Refusal; fetch.Withdrawals[before] && after != before {
			t.Fatalf("%v is refused for %q, and was for %q", x.Header, after, before)
		}
	}
}
