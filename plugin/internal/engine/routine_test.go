package engine

import (
	"fmt"
	"math/rand"
	"net/http"
	"net/http/httptest"
	"reflect"
	"strings"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/config"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/policy"
)

func randomHead(random *rand.Rand) (int, http.Header) {
	pick := func(options ...string) string { return options[random.Intn(len(options))] }
	header := http.Header{"Date": {modified.UTC().Format(http.TimeFormat)}}
	for n := random.Intn(3); n > 0; n-- {
		name, value, _ := strings.Cut(pick(
			"Cache-Control: no-store", "Cache-Control: private", "Cache-Control: no-cache", "Expires: 0", "Surrogate-Key: a", "Lsc-Cookie: a=1",
			"Cache-Status: inner; hit", "X-Litespeed-Tag: t", "Set-Cookie: id="+fmt.Sprint(random.Int()), "X-Request-Id: "+fmt.Sprint(random.Int()),
		), ": ")
		header.Add(name, value)
	}
	return []int{200, 200, 302, 404, 500}[random.Intn(5)], header
}

func TestRoutinePassAnswersAsTheLongWayDoes(t *testing.T) {
	e, random, routine := newEngine(t, map[string]interface{}{"dropQuery": "utm"}), rand.New(rand.NewSource(1)), 0
	var status int
	var header http.Header
	var asked []http.Header
	e.next = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		asked = append(asked, r.Header)
		for name, values := range header.Clone() {
			w.Header()[name] = values
		}
		w.WriteHeader(status)
		fmt.Fprint(w, r.Method, r.RequestURI)
	})
	for round := 0; round < 10000; round++ {
		req := randomRequest(random)
		status, header = randomHead(random)
		asked = nil
		p, short, long := probe(e, req), httptest.NewRecorder(), httptest.NewRecorder()
		if p.Unknown != "" && isRoutine(e, p) {
			routine++
			passRoutinely(e, short, p)
		}
		takeLongWay(e, long, probe(e, req))
		if len(asked) == 2 && (short.Code != long.Code || !reflect.DeepEqual(short.Header(), long.Header()) ||
			short.Body.String() != long.Body.String() || !reflect.DeepEqual(asked[0], asked[1])) {
			t.Fatalf("%s with %v, asked as %v\nroutine:  %d %v %q\nlong way: %d %v %q",
				req.RequestURI, req.Header, asked, short.Code, short.Header(), short.Body, long.Code, long.Header(), long.Body)
		}
	}
	if routine < 1000 || len(e.relays.known) < 10 {
		t.Errorf("only %d routine passes, with %d known heads", routine, len(e.relays.known))
	}
}

func TestIncidentalFieldsDoNotChangeAWithdrawal(t *testing.T) {
	s, err := config.Resolve(nil)
	if err != nil {
		t.Fatal(err)
	}
	random := rand.New(rand.NewSource(1))
	for round := 0; round < 2000; round++ {
		x := &policy.Exchange{Settings: s, Request: httptest.NewRequest(http.MethodGet, "/", nil), RespondedAt: modified.UnixMilli()}
		x.Status, x.Header = randomHead(random)
		before := policy.Decide(x).Refusal
		for name := range incidental {
			if x.Header.Del(name); random.Intn(2) == 0 {
				x.Header.Set(name, "1")
			}
		}
		if after := policy.Decide(x).Refusal; withdrawals[before] && after != before {
			t.Fatalf("%v is refused for %q, and was for %q", x.Header, after, before)
		}
	}
}
