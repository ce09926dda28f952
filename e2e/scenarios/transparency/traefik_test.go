package transparency

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
	"github.com/traefik-lscache/traefik-lscache/plugin/reason"
)

// The scenarios here depend on Traefik's own protocols and middlewares.

func TestHTTP3IsCachedAndNeverHalf(t *testing.T) {
	harness.Needs(t)
	s := harness.Start(t, nil, harness.HTTP3())
	client := s.HTTP3()
	s.Backend.Counter("/", aMinute)
	client.Get("/").Miss()
	for range 3 {
		client.Get("/").Hit().Body("1")
	}
	client.Do(http.MethodGet, "/", "a body").Refused(reason.RequestBody).Fetches(2)

	for path, control := range map[string]string{"/stored": aMinute, "/relayed": "Cache-Control: no-store"} {
		s.Backend.Handle(path, func(w http.ResponseWriter, _ *http.Request) {
			harness.SetHeaders(w, control)
			harness.Send(w, "half")
			harness.Die()
		})
		client.Go(path).Aborted()
		s.Backend.Page(path, "whole", control)
		client.Get(path).Body("whole").Fetches(2)
	}
}

func TestBufferingInFrontGetsEveryStatus(t *testing.T) {
	harness.Needs(t)
	s := harness.Start(t, harness.Config{"manager": harness.Config{"path": "/_cache"}, "rules": []harness.Config{{"if": "Path(`/value`)", "kv": true}}},
		harness.Neighbour("buffer", harness.Config{"buffering": harness.Config{"maxRequestBodyBytes": 1000}}), harness.Chain("buffer", "cache"))
	s.Backend.Page("/", "page", aMinute)
	s.Backend.Page("/esi", `[<esi:include src="/"/>]`, template)
	for range 4 {
		s.Get("/").Status(200).Body("page").Fetches(1)
		s.Get("/esi").Status(200).Body("[page]").Fetches(1)
	}
	s.Post("/value", "1").Status(200)
	s.Get("/value").Status(200).Body("1")
	s.Get("/_cache").Status(200)
	s.Do("PURGE", "/", "").Status(200).Body("purged 1\n")
}

func TestRetryInFrontReachesTheLiveServer(t *testing.T) {
	harness.Needs(t)
	live := harness.NewBackend(t)
	s := harness.Start(t, harness.Config{"rules": []harness.Config{{"if": "PathPrefix(`/rule`)", "ttl": "1h"}}},
		harness.Pool("backend", live.URL, "http://"+harness.FreeAddress()),
		harness.Neighbour("retry", harness.Config{"retry": harness.Config{"attempts": 6}}), harness.Chain("retry", "cache"))
	live.File("*", "0123456789", "Cache-Control: no-store", tagV1, "Last-Modified: "+old)
	for i, request := range partial {
		live.File(fmt.Sprint("/rule", i), "0123456789", aMinute, tagV1, "Last-Modified: "+old)
		for _, path := range []string{fmt.Sprint("/rule", i), fmt.Sprint("/plain", i)} {
			s.Do(request.method, path, "", request.header).Status(request.status)
			live.Fetches(path, 1)
		}
	}
	live.Respond("/login", http.StatusFound, "moved", "Location: /", "Set-Cookie: id=1")
	for range 4 {
		s.Post("/login", "x").Status(http.StatusFound).Has("Set-Cookie: id=1")
	}
	live.Fetches("/login", 4)
}

func TestChildRouterSeesEveryCall(t *testing.T) {
	harness.Needs(t)
	s := harness.Start(t, harness.Config{"sliceSize": 256},
		harness.Router("parent", harness.Config{"rule": "PathPrefix(`/`)", "middlewares": []string{"cache"}}),
		harness.Router("child", harness.Config{"rule": "Host(`site.test`)", "service": "backend", "parentRefs": []string{"parent"}}))
	body := harness.Noise(1, 600)
	s.Backend.File("/film", body, aMinute, tagV1)
	s.Backend.Page("/esi", `[<esi:include src="/part"/>]`, template)
	s.Backend.Page("/part", "part", harness.Public)
	s.Get("/film").Miss().Body(body).Fetches(3)
	s.Get("/esi").Body("[part]")
	s.Backend.Fetches("/part", 1)
}

func TestLoggedInConnectionStaysWithItsClient(t *testing.T) {
	harness.Needs(t)
	s := harness.Start(t, harness.Config{"rules": []harness.Config{{"ttl": "1h", "force": true, "if": "Status(`204`)"}}})
	// As IIS does, it takes a connection that has logged in for that user's from then on.
	users := map[string]string{}
	s.Backend.Handle("/", func(w http.ResponseWriter, r *http.Request) {
		if user, given := strings.CutPrefix(r.Header.Get("Authorization"), "NTLM "); given {
			users[r.RemoteAddr] = user
		}
		if users[r.RemoteAddr] == "" {
			harness.Write(w, http.StatusUnauthorized, "", "WWW-Authenticate: NTLM")
		} else {
			harness.Write(w, http.StatusOK, users[r.RemoteAddr], "Cache-Control: private")
		}
	})
	user := s.From("127.0.0.2").With(`If-None-Match: "v0"`)
	user.Get("/").Status(401)
	user.Get("/", "Authorization: NTLM ann").Body("ann")
	user.Get("/?again").Body("ann")
	s.From("127.0.0.3").Get("/?stranger").Status(401).Fetches(4)
}

func TestTraefiksOwnErrorsAreNotStored(t *testing.T) {
	harness.Needs(t)
	pages := harness.NewBackend(t)
	s := harness.Start(t, harness.Config{"rules": []harness.Config{{"ttl": "1h", "code": "all"}}},
		harness.Pool("pages", pages.URL),
		harness.Neighbour("sorry", harness.Config{"errors": harness.Config{"status": []string{"502"}, "service": "pages", "query": "/"}}),
		harness.Neighbour("closed", harness.Config{"ipAllowList": harness.Config{"sourceRange": []string{"127.0.0.1"}}}),
		harness.Route("PathPrefix(`/sorry`)", "cache", "sorry"), harness.Route("PathPrefix(`/closed`)", "cache", "closed"), harness.Chain("cache"))
	pages.Page("/", "sorry", aMinute)
	s.Backend.Page("*", "page")
	s.Backend.Stop()
	s.Get("/plain").Status(502).Refused(reason.ProxyError)
	s.Get("/sorry").Status(502).Body("sorry").Refused(reason.ProxyError)
	s.From("127.0.0.2").Get("/closed").Status(403).Refused(reason.ProxyError)
	s.Backend.Start()
	for _, path := range []string{"/plain", "/sorry", "/closed"} {
		s.Get(path).Miss().Body("page").Fetches(1)
	}
	for path, status := range map[string]int{"/own": 503, "/own-499": 499} {
		s.Backend.Respond(path, status, "the backend's own")
		s.Get(path).Miss()
		s.Get(path).Hit().Status(status).Fetches(1)
	}
}
