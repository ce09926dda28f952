package request

import (
	"math/rand"
	"net/http"
	"net/url"
	"path"
	"strings"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/config"
)

func imageReader(t testing.TB) *Reader {
	s, err := config.Resolve(map[string]interface{}{"rules": []interface{}{map[string]interface{}{"if": "PathPrefix(`/img/`)", "ttl": "1h"}}})
	if err != nil {
		t.Fatal(err)
	}
	return NewReader("cache", "router", s)
}

// checkReadings reports whether the rule would store the target.
func checkReadings(t *testing.T, reader *Reader, target string) bool {
	t.Helper()
	parsed, err := url.ParseRequestURI(target)
	if err != nil {
		return false
	}
	req := &http.Request{Method: http.MethodGet, Host: "shop.test", URL: parsed, RequestURI: target, Header: http.Header{}}
	r := Describe(reader, req, ProfileOf(reader, req), Select(reader, reader.Settings.Rules, req))
	stored := r.Selection.Rule != nil && !Ambiguous(r)
	if byNginx := path.Clean(parsed.Path) + "/"; stored && !strings.HasPrefix(byNginx, "/img/") {
		t.Errorf("the rule for /img/ stores %s, which is %s to nginx", target, byNginx)
	}
	return stored
}

func TestRuleStoresNoPathThatLeavesIt(t *testing.T) {
	reader, random, stored := imageReader(t), rand.New(rand.NewSource(1)), 0
	parts := []string{"a", "/", "..", "%2F", "%2e%2e", "%252F", "\\", ";", "%3F", ".", "img"}
	for round := 0; round < 5000; round++ {
		target := "/img/"
		for n := random.Intn(6); n > 0; n-- {
			target += parts[random.Intn(len(parts))]
		}
		if checkReadings(t, reader, target) {
			stored++
		}
	}
	if stored < 2500 {
		t.Errorf("only %d of 5000 paths are stored", stored)
	}
}

func FuzzReadings(f *testing.F) {
	reader := imageReader(f)
	f.Add("..%2Faccount")
	f.Fuzz(func(t *testing.T, rest string) { checkReadings(t, reader, "/img/"+rest) })
}
