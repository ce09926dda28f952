package config

import (
	"strings"
	"testing"
)

func TestAddresses(t *testing.T) {
	set := resolve(t, `{"purgeAllowed": "10.1.2.3/16, [::1], 2001:db8::/32, ::ffff:192.0.2.1, fe80::/10"}`).PurgeAllowed
	for ip, want := range map[string]bool{
		"10.1.0.9": true, "::ffff:10.1.0.9": true, "10.2.0.1": false, "::1": true, "2001:DB8::5": true, "2001:db9::": false,
		"192.0.2.1": true, "192.0.2.2": false, "fe80::1%eth0": true, "": false, "localhost": false,
	} {
		if set.Contains(ip) != want {
			t.Errorf("Contains(%q) = %v", ip, !want)
		}
	}
	if !resolve(t, `{"purgeAllowed": "All"}`).PurgeAllowed.Contains("203.0.113.1") {
		t.Error("all does not hold every address")
	}
}

func TestClientIPBelievesOnlyTrustedProxies(t *testing.T) {
	s := resolve(t, `{"trustedProxies": "10.0.0.0/8", "bypass": "ClientIP('192.0.2.1')"}`)
	for route, want := range map[string]string{
		"203.0.113.1:1|127.0.0.1":                 "203.0.113.1",
		"10.0.0.1:1":                              "10.0.0.1",
		"10.0.0.1:1|192.0.2.1":                    "192.0.2.1",
		"10.0.0.1:1|127.0.0.1, 192.0.2.1":         "192.0.2.1",
		"10.0.0.1:1|127.0.0.1|192.0.2.1,10.0.0.2": "192.0.2.1",
		"10.0.0.1:1|[2001:db8::1]:4000":           "2001:db8::1",
		"10.0.0.1:1|127.0.0.1, unknown":           "unknown",
		"10.0.0.1:1|10.0.0.3, 10.0.0.2":           "10.0.0.3",
	} {
		hops := strings.Split(route, "|")
		req := get("/")
		req.RemoteAddr = hops[0]
		req.Header["X-Forwarded-For"] = hops[1:]
		expect(t, route, s.ClientIP(req), want)
		if matched := s.Bypass.Response(req, 0, nil); matched != (want == "192.0.2.1") {
			t.Errorf("%s: the ClientIP matcher gave %v", route, matched)
		}
	}
}
