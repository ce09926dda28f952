package policy

import (
	"fmt"
	"math/rand"
	"net/http"
	"strings"
	"testing"
)

func pick(random *rand.Rand, choices ...string) string {
	return choices[random.Intn(len(choices))]
}

func randomDirectives(random *rand.Rand) []string {
	var directives []string
	for _, choices := range [][]string{
		{"max-age=60", "max-age=0"}, {"s-maxage=30"}, {"public"}, {"must-revalidate", "no-cache"},
		{"stale-if-error=9"}, {`x="private, max-age=1"`, "unknown"},
	} {
		if random.Intn(2) == 0 {
			directives = append(directives, pick(random, choices...))
		}
	}
	return directives
}

// respell writes directives in any order and case, over any number of lines.
func respell(random *rand.Rand, name string, directives []string) string {
	text := name + ": "
	for _, i := range random.Perm(len(directives)) {
		text += pick(random, directives[i], strings.ToUpper(directives[i])) + pick(random, ",", " ,\t", ",,", " | "+name+": ")
	}
	return text
}

func TestSpellingDoesNotChangeTheVerdict(t *testing.T) {
	random := rand.New(rand.NewSource(1))
	for round := 0; round < 1000; round++ {
		name := pick(random, "CC", "LS")
		directives := randomDirectives(random)
		want := outcome(Decide(exchange(name + ": " + strings.Join(directives, ", "))))
		response := respell(random, name, directives)
		if got := outcome(Decide(exchange(response))); got != want {
			t.Fatalf("%q: got %s, want %s", response, got, want)
		}
	}
}

func TestNothingLiftsABan(t *testing.T) {
	random := rand.New(rand.NewSource(2))
	for round := 0; round < 1000; round++ {
		directives := append(randomDirectives(random), pick(random, "private", "no-store"))
		response := respell(random, pick(random, "CC", "CDN", "LS"), directives)
		x := exchange(response + " | Expires: " + inAnHour)
		x.Rule = rule(0)
		if v := Decide(x); v.Refusal == "" && !v.Private {
			t.Fatalf("%q was stored for everyone", response)
		}
	}
}

func TestRememberedControlsAreCapped(t *testing.T) {
	for i := 0; i < 3*maxRemembered; i++ {
		if got := controlOf([]string{fmt.Sprint("max-age=", i)}).maxAge; got != int64(i)*1000 {
			t.Fatalf("max-age=%d was read as %d ms", i, got)
		}
		if len(remembered) > maxRemembered {
			t.Fatalf("%d values are remembered", len(remembered))
		}
	}
}

func TestEncodingsFollowTheWeights(t *testing.T) {
	random := rand.New(rand.NewSource(3))
	for round := 0; round < 300; round++ {
		var members []string
		weights := map[string]int{}
		wanted := 0
		for _, i := range random.Perm(len(codings)) {
			weight := random.Intn(4)
			weights[codings[i]] = weight
			members = append(members, fmt.Sprintf("%s%s0.%d", codings[i], pick(random, ";q=", " ; Q="), weight))
			if weight > 0 {
				wanted++
			}
		}
		taken := Encodings(strings.Join(members, ", "))
		if len(taken) != wanted {
			t.Fatalf("%q gave %q", members, taken)
		}
		for i, coding := range taken {
			if weights[coding] == 0 || i > 0 && weights[coding] > weights[taken[i-1]] {
				t.Fatalf("%q gave %q", members, taken)
			}
		}
	}
}

func TestATagMatchesWhereverItIsListed(t *testing.T) {
	random := rand.New(rand.NewSource(4))
	for round := 0; round < 300; round++ {
		stem := pick(random, "a", "a,b", `a\`, "W/", "é")
		etag := `"` + stem + `"`
		tags := []string{`"` + stem + `x"`, `W/"x` + stem + `"`, `""`}
		want := 0
		if random.Intn(2) == 0 {
			tags[random.Intn(len(tags))] = pick(random, "", "W/") + EncodedETag(etag, pick(random, "", "br", "gzip", "zstd"))
			want = http.StatusNotModified
		}
		request := http.Header{"If-None-Match": {strings.Join(tags, pick(random, ",", " , "))}}
		if got := Precondition(request, etag, "", ""); got != want {
			t.Fatalf("%v against %s: got %d, want %d", request, etag, got, want)
		}
	}
}

func FuzzDecide(f *testing.F) {
	f.Add(`CC: max-age=60, no-cache="a" | Age: 5 | ETag: "a" | Vary: a, b | Xkey: a b`, 200)
	f.Add("LS: private,max-age=9 | X-LiteSpeed-Vary: cookie=a | X-LiteSpeed-Tag: public:a | Set-Cookie: a=b", 404)
	f.Add("CDN: max-age=1;a=(1), stale-if-error=5 | Expires: "+inAnHour, 200)
	f.Fuzz(func(t *testing.T, response string, status int) {
		x := exchange(response)
		x.Status = status
		v := Decide(x)
		if v.Refusal != "" {
			return
		}
		if v.BornAt > now || v.FreshUntil > now+x.Settings.MaxAge.Milliseconds() || v.KeepUntil < v.FreshUntil || v.KeepUntil <= now {
			t.Fatalf("impossible times: %+v", v)
		}
		stored := StoredHeader(x)
		if SpeaksLiteSpeed(stored) || len(stored["Set-Cookie"]) > len(x.Header[liteSpeedCookie]) {
			t.Fatalf("stored %v", stored)
		}
	})
}

func FuzzRequestFields(f *testing.F) {
	f.Add(`W/"a", "b"`)
	f.Add("gzip;q=0.5, *, en ; q=1.0")
	f.Add("max-stale, max-age=5")
	f.Fuzz(func(t *testing.T, value string) {
		request := http.Header{"If-None-Match": {value}, "Cache-Control": {value}}
		if Precondition(request, `"tag"`, "", "") != 0 && value != "*" && !strings.Contains(value, `"tag`) {
			t.Fatal("a tag matched that is not listed")
		}
		if d := ClientDemand(request); d != nil && (d.MaxAgeMs < unset || d.MinFreshMs < unset || d.MaxStaleMs < unset) {
			t.Fatalf("got %+v", d)
		}
		for _, coding := range Encodings(value) {
			if !strings.Contains(strings.ToLower(value), coding) && !strings.Contains(value, "*") {
				t.Fatalf("%s was not offered", coding)
			}
		}
		if normal := VaryValue("X", []string{value}); VaryValue("X", []string{normal[1:]}) != normal {
			t.Fatalf("%q is not in normal form", normal)
		}
	})
}
