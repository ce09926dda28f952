package request

import (
	"math/rand"
	"net/http"
	"strings"
	"testing"
)

func claimOf(forwarded string) string {
	return forwardedClaim(&http.Request{Host: "shop.test", Header: http.Header{"Forwarded": {forwarded}}}, "https")
}

func TestForwardedChangesTheKeyUnlessItIsHonest(t *testing.T) {
	random := rand.New(rand.NewSource(1))
	honest := []string{"for=192.0.2.1", `for="[2001:db8::1]:80"`, "by=_edge", "proto=https", "host=shop.test", `host="shop.test"`}
	lies := []string{"proto=http", "host=evil.test", "host=shop.test.evil.test", `host="shop.test:1"`, "HOST=evil.test", `for="x;host=evil.test"`, "xhost=shop.test"}
	for round := 0; round < 2000; round++ {
		pairs, lying := make([]string, 1+random.Intn(4)), random.Intn(2) == 0
		for i := range pairs {
			pairs[i] = honest[random.Intn(len(honest))]
		}
		if lying {
			pairs[random.Intn(len(pairs))] = lies[random.Intn(len(lies))]
		}
		forwarded := strings.Join(pairs, []string{";", ",", ", "}[random.Intn(3)])
		if claim := claimOf(forwarded); (claim != "") != lying {
			t.Fatalf("Forwarded: %s claims %q", forwarded, claim)
		}
	}
}

func FuzzForwarded(f *testing.F) {
	f.Add("for=192.0.2.1;proto=https", `, by="x`)
	f.Fuzz(func(t *testing.T, before, after string) {
		if claim := claimOf(before + ";host=evil.test;" + after); !strings.Contains(claim, "evil.test") {
			t.Errorf("another host between %q and %q is lost: %q", before, after, claim)
		}
	})
}
