package manager

import (
	"net/http"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
)

var entries = []string{
	"a.test/imgs/test.jpg?w=120", "a.test/imgs/test.jpg?w=180", "a.test/imgs/logo.png", "a.test/css/site.css", "a.test/page",
	"127.0.0.1:8080/imgs/test.jpg", "127.0.0.1:8080/page",
}

// missing asks for every entry, which stores it again, and returns the indexes of those that were gone.
func missing(c *harness.Client) []int {
	var gone []int
	for i, entry := range entries {
		host, target, _ := strings.Cut(entry, "/")
		if !c.Get("/"+target, "Host: "+host).Status(http.StatusOK).Says("hit") {
			gone = append(gone, i)
		}
	}
	return gone
}

func TestAdvancedPurges(t *testing.T) {
	everything := []int{0, 1, 2, 3, 4, 5, 6}
	calls := []struct {
		headers []string
		gone    []int
	}{
		{[]string{"name: r1"}, []int{0, 1, 2, 5}},
		{[]string{"name: cache"}, everything},
		{[]string{"name: cache@file"}, everything},
		{[]string{"nuster-host: 127.0.0.1:8080"}, []int{5, 6}},
		{[]string{"Host: A.test"}, []int{0, 1, 2, 3, 4}},
		{[]string{"Host: a.test", "nuster-host: 127.0.0.1:8080", "mode: cache"}, []int{5, 6}},
		{[]string{"path: /imgs/test.jpg"}, []int{0, 1, 5}},
		{[]string{"path: /imgs/test.jpg", "nuster-host: 127.0.0.1:8080"}, []int{5}},
		{[]string{`regex: ^/imgs/.*\.jpg$`}, []int{0, 1, 5}},
		{[]string{`regex: ^/imgs/.*\.jpg$`, "nuster-host: a.test"}, []int{0, 1}},
		{[]string{"name: r2", "path: /imgs/test.jpg"}, []int{3}},
		{[]string{"name: r2", "name: r1"}, []int{3}},
		{[]string{"path: /page", "regex: ."}, []int{4, 6}},
		{[]string{"regex: /imgs/*.jpg"}, nil},
	}
	for name, option := range map[string]harness.Option{"memory only": harness.MemoryOnly(), "two Traefiks": harness.Traefiks(2)} {
		t.Run(name, func(t *testing.T) {
			s := start(t, settings(), option)
			visited := s.Traefiks[len(s.Traefiks)-1].Client
			fetches := len(missing(visited))
			for _, call := range calls {
				purge(s.Client, call.headers...).Status(http.StatusOK).Has("X-LiteSpeed-Purge-OK: " + strconv.Itoa(len(call.gone)))
				if gone := missing(visited); !slices.Equal(gone, call.gone) {
					t.Errorf("%q purged the entries %v, want %v", call.headers, gone, call.gone)
				}
				fetches += len(call.gone)
			}
			s.Backend.Fetches("*", fetches)
		})
	}
}

func TestBasicPurgeUnderAnotherName(t *testing.T) {
	config := settings()
	config["manager"] = harness.Config{"purgeMethod": "PURGEX"}
	s := start(t, config)
	missing(s.Client)

	s.Do("PURGEX", "/imgs/test.jpg?w=120", "", "Host: a.test").Status(http.StatusOK).Has("X-LiteSpeed-Purge-OK: 1")
	if gone := missing(s.Client); !slices.Equal(gone, []int{0}) {
		t.Errorf("purged the entries %v, want the first", gone)
	}

	// The old name is now a method like any other, and with no path there is no API.
	s.Backend.Respond("/other", http.StatusTeapot, "backend")
	s.Backend.Respond(api, http.StatusTeapot, "backend")
	s.Do("PURGE", "/other", "").Status(http.StatusTeapot).Fetches(1)
	s.Get(api).Status(http.StatusTeapot).Fetches(1)
}

func TestModeKeepsCacheAndValuesApart(t *testing.T) {
	s := start(t, settings())
	values := []string{"/kv/a", "/kv/b1", "/kv/b2", "/kv/c"}
	for _, path := range values {
		s.Post(path, "value").Status(http.StatusOK)
	}
	s.Post("/kv/a", "elsewhere", "Host: b.test").Status(http.StatusOK)

	for _, header := range []string{"name: cache", "name: *", "regex: .", "path: /kv/a", "nuster-host: " + harness.Site} {
		purge(s.Client, header).Status(http.StatusOK)
	}
	s.Get("/page").Miss()

	purge(s.Client, "path: /kv/a", "mode: nosql").Contains("purged: 1")
	s.Get("/kv/a").Status(http.StatusNotFound)
	s.Get("/kv/a", "Host: b.test").Body("elsewhere")
	purge(s.Client, `regex: ^/kv/b\d`, "mode: nosql").Contains("purged: 2")
	purge(s.Client, "nuster-host: b.test", "mode: nosql").Contains("purged: 1")
	s.Get("/kv/c").Body("value")
	purge(s.Client, "name: store", "Accept: application/json").Contains(`"purged": 1`, `"mode": "nosql"`)
	s.Get("/kv/c").Status(http.StatusNotFound)
	s.Get("/page").Hit().TotalFetches(1)
}
