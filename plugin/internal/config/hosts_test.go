package config

import (
	"context"
	"errors"
	"strings"
	"testing"
)

func TestHostsFollowTheirAddresses(t *testing.T) {
	set := resolve(t, `{"purgeAllowed": "10.9.9.9, My_App"}`).PurgeAllowed
	now, lookups, address := int64(1000000), 0, "::ffff:10.0.0.1"
	set.hosts.now = func() int64 { return now }
	set.hosts.lookup = func(_ context.Context, name string) ([]string, error) {
		lookups++
		if address == "" || name != "my_app" {
			return nil, errors.New("no answer")
		}
		return []string{address}, nil
	}
	check := func(what, ip string, want bool, wantLookups int) {
		t.Helper()
		if got := set.Contains(ip); got != want || lookups != wantLookups {
			t.Fatalf("%s: got %v after %d look-ups", what, got, lookups)
		}
	}
	check("a listed address", "10.9.9.9", true, 0)
	check("the host", "10.0.0.1", true, 1)
	check("a stranger at once", "10.0.0.2", false, 1)
	now += retryMs
	check("the host again", "10.0.0.1", true, 1)
	address = "10.0.0.2"
	check("the host's new address", "10.0.0.2", true, 2)
	check("its old one", "10.0.0.1", false, 2)
	address = "10.0.0.3"
	now += believeMs
	check("an address that it has left unnoticed", "10.0.0.2", false, 3)
	address = ""
	now += believeMs
	check("a short failure", "10.0.0.3", true, 4)
	now += graceMs
	check("a long failure", "10.0.0.3", false, 5)
}

func TestWhatIsNoHostNameIsRefused(t *testing.T) {
	for _, word := range []string{"10.0.0.256", "10.0.0", "app:80", "*.example.com", "http://app", "true", "any"} {
		_, err := Resolve(map[string]interface{}{"purgeAllowed": word})
		if err == nil || !strings.Contains(err.Error(), "nor a host name") {
			t.Errorf("%s: got %v", word, err)
		}
	}
	if _, err := Resolve(map[string]interface{}{"trustedProxies": "app"}); err == nil {
		t.Error("trustedProxies, which every request may consult, took a name")
	}
}
