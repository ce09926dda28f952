package engine

import (
	"fmt"
	"math/rand"
	"net/http"
	"net/http/httptest"
	"reflect"
	"strings"
	"testing"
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

func TestFastPassAnswersAsTheLongWayDoes(t *testing.T) {
	e, random, fast := newRouter(t, map[string]interface{}{"dropQuery": "utm"}), rand.New(rand.NewSource(1)), 0
	var status int
	var header http.Header
	var asked []http.Header
	handler := handlerOf(e)
	e.backend.Next = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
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
		short, long := httptest.NewRecorder(), httptest.NewRecorder()
		if !answersFast(handler, short, req) {
			continue
		}
		fast++
		takeLongWay(e, long, req)
		if len(asked) == 2 && (short.Code != long.Code || !reflect.DeepEqual(short.Header(), long.Header()) ||
			short.Body.String() != long.Body.String() || !reflect.DeepEqual(asked[0], asked[1])) {
			t.Fatalf("%s with %v, asked as %v\nfast:     %d %v %q\nlong way: %d %v %q",
				req.RequestURI, req.Header, asked, short.Code, short.Header(), short.Body, long.Code, long.Header(), long.Body)
		}
	}
	if fast < 500 {
		t.Errorf("only %d fast passes repeated a known head", fast)
	}
}
