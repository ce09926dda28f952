package transparency

import (
	"net/http"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
)

const template = "X-LiteSpeed-Cache-Control: public,max-age=600,esi=on"

func staffRouter(staff *harness.Backend) []harness.Option {
	return []harness.Option{
		harness.Neighbour("unstaff", harness.Config{"replacePathRegex": harness.Config{"regex": "^/staff/(.*)", "replacement": "/$1"}}),
		harness.RouteTo("PathPrefix(`/staff/`)", staff, "unstaff", "cache"), harness.Chain("cache"),
	}
}

func TestVisitorsReplacedPathReachesNoOtherRouter(t *testing.T) {
	staff := harness.NewBackend(t)
	s := harness.Start(t, nil, staffRouter(staff)...)
	staff.Page("*", "staff only", aMinute)
	s.Backend.Page("*", "public", aMinute)

	s.Get("/staff/read").Miss()
	s.Get("/read", "X-Replaced-Path: /staff/read").Body("public")
	s.Get("/staff/read").Hit().Body("staff only")

	s.Get("/fill", "X-Replaced-Path: /staff/fill").Body("public")
	s.Get("/staff/fill").Miss().Body("staff only")
	staff.Fetches("*", 2)
	s.Backend.Fetches("*", 2)
}

func TestVisitorsReplacedPathSteersNoPurge(t *testing.T) {
	staff := harness.NewBackend(t)
	s := harness.Start(t, nil, staffRouter(staff)...)
	staff.Counter("*", aMinute)
	s.Backend.Counter("*", aMinute)
	for _, path := range []string{"/front", "/doc", "/staff/doc"} {
		s.Get(path).Miss()
	}
	s.Post("/contact", "x", "X-Replaced-Path: /front")
	s.Get("/front").Hit().Fetches(1)
	s.Do(http.MethodPut, "/doc", "x", "X-Replaced-Path: /nothing")
	s.Get("/doc").Miss().Body("3")
	s.Do(http.MethodPut, "/staff/doc", "x", "X-Replaced-Path: /front")
	s.Get("/staff/doc").Miss().Body("3")

	// Nor does it hide an entry from the purge of its URL.
	s.Get("/hidden", "X-Replaced-Path: /elsewhere").Miss()
	s.Do("PURGE", "/hidden", "").Has("X-LiteSpeed-Purge-OK: 1")
	s.Get("/front").Hit().Fetches(1)
}

func TestIncludesShareNothingWithOtherRouters(t *testing.T) {
	shop := harness.NewBackend(t)
	s := harness.Start(t, nil, harness.RouteTo("PathPrefix(`/shop/`)", shop, "cache"), harness.Chain("cache"))
	shop.Page("*", "shop", harness.Public)
	s.Backend.Page("*", "blog", harness.Public)
	for _, name := range []string{"read", "fill", "part"} {
		s.Backend.Page("/"+name, `<esi:include src="/shop/`+name+`"/>`, template)
	}
	shop.Page("/shop/page", `<esi:include src="/shop/part"/>`, template)

	for range 3 {
		s.Get("/shop/read").Body("shop")
		s.Get("/read").Body("blog")
		s.Get("/fill").Body("blog")
		s.Get("/shop/fill").Body("shop")
		s.Get("/shop/page").Body("shop")
		s.Get("/part").Body("blog")
	}
	s.Backend.Fetches("/read", 1)

	// Within a router they do share, also after a restart.
	s.Backend.Page("/own", `<esi:include src="/box"/>`, template)
	s.Get("/box").Miss()
	s.Get("/own").Body("blog")
	s.Traefik.Restart()
	s.Get("/own").Hit().Body("blog")
	s.Backend.Fetches("/box", 1)
}

func TestMiddlewareListedTwiceDoesNotWaitForItself(t *testing.T) {
	s := harness.Start(t, harness.Config{"lock": harness.Config{"timeout": "1h"}}, harness.Chain("cache", "cache"))
	s.Backend.Counter("/", harness.Public)
	if members := s.Get("/").Miss().Header.Values("Cache-Status"); len(members) != 1 {
		t.Errorf("Cache-Status is %q", members)
	}
	s.Get("/").Hit().Fetches(1)
}
