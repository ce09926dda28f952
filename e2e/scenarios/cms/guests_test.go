package cms

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
	"github.com/traefik-lscache/traefik-lscache/plugin/reason"
)

const (
	consent     = "Cookie: _ga=1; consent=yes"
	aliceMember = "Cookie: wordpress_logged_in_1=alicealicealicealice; _lscache_vary=member"
	bertaMember = "Cookie: wordpress_logged_in_1=bertabertabertaberta; _lscache_vary=member"
)

// echoing answers with the query, the cookies and the user that it has been sent.
func echoing(headers ...string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		harness.Write(w, 200, r.URL.RawQuery+"|"+r.Header.Get("Cookie")+"|"+r.Header.Get("X-Name"), headers...)
	}
}

func TestOnlyAGuestMakesASharedPage(t *testing.T) {
	s := harness.Start(t, harness.Config{"preset": "wordpress"})
	run := func(name string, check func(*harness.Client)) { t.Run(name, func(t *testing.T) { check(s.In(t)) }) }

	run("a stranger's page is for the stranger, and the next one's is fetched as a guest", func(c *harness.Client) {
		s.Backend.Handle("/post", echoing(harness.Public, "X-LiteSpeed-Tag: post"))
		c.Get("/post", consent).Refused(reason.UnknownCookie).Body("|_ga=1; consent=yes|").Fetches(1)
		c.Get("/post", consent).Miss().Body("||").Fetches(2)
		c.Get("/post").Hit().Body("||")
		c.Purge("tag=post")
		c.Get("/post?gclid=1", consent).Miss().Body("||").Fetches(3)
		c.Get("/post", consent).Hit().Fetches(3)
	})
	run("a tracking parameter costs one call", func(c *harness.Client) {
		s.Backend.Handle("/ad", echoing(harness.Public))
		c.Get("/ad?gclid=1").Refused(reason.DroppedQuery).Body("gclid=1||")
		c.Get("/ad?gclid=2").Miss().Body("||").Fetches(2)
	})
	run("a header that guests do not send is withheld", func(c *harness.Client) {
		s.Backend.Handle("/named", echoing(harness.Public))
		c.Get("/named", "X-Name: alice").Refused(reason.UnknownHeader).Body("||alice")
		c.Get("/named", "X-Name: alice").Miss().Body("||").Fetches(2)
	})
	run("a page that has stopped being public gets the visitor's own request", func(c *harness.Client) {
		s.Backend.Handle("/locked", echoing(harness.Public))
		c.Get("/locked").Miss()
		c.Do("PURGE", "/locked", "")
		s.Backend.Handle("/locked", echoing(harness.NoCache))
		c.Get("/locked", consent).Body("|_ga=1; consent=yes|").Fetches(3)
		c.Get("/locked", consent).Body("|_ga=1; consent=yes|").Fetches(4)
	})
	run("so does a page that varies on a withheld cookie", func(c *harness.Client) {
		s.Backend.Handle("/varies", echoing(harness.Public))
		c.Get("/varies", consent)
		s.Backend.Handle("/varies", echoing(harness.Public, "X-LiteSpeed-Vary: cookie=consent"))
		c.Get("/varies", consent).Miss().Body("|_ga=1; consent=yes|").Fetches(3)
		c.Get("/varies", consent).Hit().Fetches(3)
		c.Get("/varies").Miss().Body("||")
	})
	run("a constant cookie keeps no page out, and does not replace a withheld one", func(c *harness.Client) {
		s.Backend.Page("/landing", "page", harness.Public, "Set-Cookie: visits=1")
		c.Get("/landing").Refused(reason.SetCookie)
		c.Get("/landing").Miss().Has("Set-Cookie: visits=1")
		c.Get("/landing").Hit().Lacks("Set-Cookie").Fetches(2)
		c.Do("PURGE", "/landing", "")
		c.Get("/landing", "Cookie: visits=7").Miss().Lacks("Set-Cookie").Fetches(3)
	})
	run("a cookie that differs for each visitor does", func(c *harness.Client) {
		s.Backend.Handle("/token", func(w http.ResponseWriter, _ *http.Request) {
			harness.Write(w, 200, "page", harness.Public, fmt.Sprint("Set-Cookie: id=", s.Backend.Count("/token")))
		})
		for i := range 3 {
			c.Get("/token").Refused(reason.SetCookie).Fetches(i + 1)
		}
	})
	run("a member keeps a copy, until a purge, a write or half an hour", func(c *harness.Client) {
		s.Backend.Counter("/profile", "X-LiteSpeed-Cache-Control: public,max-age=86400", "X-LiteSpeed-Tag: profile")
		c.Get("/profile", aliceMember).Miss().Body("1")
		c.Get("/profile", bertaMember).Miss().Body("2")
		c.Get("/profile", aliceMember).Hit().LiteSpeed("hit,private").Body("1")
		c.Get("/profile", "Cookie: _lscache_vary=member").Miss().Body("3")
		c.Purge("public,tag=profile")
		c.Get("/profile", aliceMember).Miss().Body("4")
		c.Get("/profile", bertaMember).Miss().Body("5")
		s.Backend.Page("/save", "", harness.NoCache)
		c.Post("/save", "a=b", aliceMember)
		c.Get("/profile", aliceMember).Miss().Body("6")
		c.Get("/profile", bertaMember).Hit().Body("5")
		s.Advance(31 * time.Minute)
		c.Get("/profile", bertaMember).Miss().Body("7")
	})
	run("members share a public fragment, as a guest gets it", func(c *harness.Client) {
		s.Backend.Page("/framed", `<esi:include src="/menu"/>`, "X-LiteSpeed-Cache-Control: public,max-age=600,esi=on")
		s.Backend.Handle("/menu", echoing("X-LiteSpeed-Cache-Control: public,no-vary,max-age=600"))
		c.Get("/framed", aliceMember).Contains("alice")
		c.Get("/framed", bertaMember).Body("||")
		c.Get("/framed?utm_source=x", strings.ReplaceAll(bertaMember, "berta", "carla")).Body("||")
		s.Backend.Fetches("/menu", 2)
	})
	run("a fragment does not learn of a dropped parameter", func(c *harness.Client) {
		s.Backend.Page("/referring", `<esi:include src="/referred"/>`, "X-LiteSpeed-Cache-Control: no-cache,esi=on")
		s.Backend.Handle("/referred", func(w http.ResponseWriter, r *http.Request) {
			harness.Write(w, 200, r.Header.Get("ESI-Referer"), harness.Public)
		})
		c.Get("/referring?p=1&gclid=secret").Body("/referring?p=1")
	})
	run("a stylesheet is stored once for all devices and visitors", func(c *harness.Client) {
		s.Backend.File("/a.css", "a{}", "Content-Type: text/css", `ETag: "1"`, "Cache-Control: max-age=600")
		c.Get("/a.css", aliceMember).Miss()
		c.Get("/a.css", bertaMember, "User-Agent: Android Mobile").Miss().Fetches(2)
		c.Get("/a.css").Hit()
		c.Get("/a.css", "User-Agent: Firefox/130.0", consent).Hit().Fetches(2)
	})
	run("a stored redirect is only for the query that it was made for", func(c *harness.Client) {
		s.Backend.Handle("/offer", func(w http.ResponseWriter, r *http.Request) {
			harness.Write(w, 301, "", harness.Public, "Location: /offer/?"+r.URL.RawQuery)
		})
		c.Get("/offer").Miss()
		c.Get("/offer?gclid=1").Has("Location: /offer/?gclid=1").Fetches(2)
		c.Get("/offer").Hit().Fetches(2)
		s.Backend.Respond("/give", 302, "", harness.Public, "Location: /give?utm_source=web")
		c.Get("/give").Refused(reason.DroppedQuery)
	})
	run("a rewritten request brings no error of its own", func(c *harness.Client) {
		s.Backend.Handle("/signed", func(w http.ResponseWriter, r *http.Request) {
			harness.Write(w, map[bool]int{true: 200, false: 403}[r.URL.RawQuery != ""], "", harness.Public)
		})
		for _, fetches := range []int{1, 3, 4} {
			c.Get("/signed?utm_id=1").Status(200).Fetches(fetches)
		}
	})
}

func TestGuestsFetchKeepsTheHeaderThatAllGuestsGet(t *testing.T) {
	store := harness.Neighbour("store", harness.Config{"headers": harness.Config{"customRequestHeaders": harness.Config{"X-Name": "de"}}})
	s := harness.Start(t, harness.Config{"preset": "web", "keepWarm": true}, store, harness.Chain("store", "cache"))
	s.Backend.Handle("*", echoing("Cache-Control: max-age=600"))
	// Until a guest has come, the header may be this visitor's name.
	s.Get("/page", consent).Refused(reason.UnknownCookie)
	s.Get("/page", consent).Refused(reason.UnknownCookie).Fetches(2)
	s.Get("/other").Miss()
	s.Get("/page", consent).Miss().Body("||de").Fetches(3)
	s.Get("/page", consent).Hit()
	s.Do("PURGE", "/page", "")
	s.Backend.AwaitFetches("/page", 4)
	s.AwaitHit("/page").Body("||de").Fetches(4)
}

func TestWebPreset(t *testing.T) {
	s := harness.Start(t, harness.Config{"preset": "web", "defaultTtl": "1m", "rules": []harness.Config{
		{"name": "api", "if": "Path(`/me`)", "ttl": "1m", "private": true},
		{"name": "blobs", "if": "Path(`/blob`)", "ttl": "1m", "force": true},
	}})
	s.Backend.Counter("/silent")
	s.Get("/silent?utm_source=a", "Cookie: _ga=1").Body("1")
	s.Get("/silent?utm_source=b", "Cookie: _ga=2").Miss().Body("2")
	s.Get("/silent", "Cookie: _ga=3").Hit().Body("2")
	s.Get("/silent", "Cookie: sid=1").Refused(reason.UnknownCookie).Body("3")
	s.Get("/silent", "Cookie: sid=1").Body("4")
	s.Get("/silent", "X-Api-Key: 1").Body("5")
	s.Get("/silent").Hit().Body("2")

	s.Backend.Counter("/public", "Cache-Control: public, max-age=60")
	s.Get("/public").Miss()
	s.Get("/public", "Cookie: sid=1").Hit().Fetches(1)

	s.Backend.Counter("/me", "Cache-Control: private")
	for range 2 {
		for i, caller := range []string{"Authorization: Bearer a", "Authorization: Bearer b", "X-Api-Key: c", "Cookie: sid=d"} {
			s.Get("/me", caller).Body(fmt.Sprint(i + 1))
		}
	}
	s.Get("/me").Body("5")
	s.Get("/me").Body("6")

	s.Backend.Counter("/blob")
	s.Get("/blob", "Authorization: Bearer a").Miss().Body("1")
	s.Get("/blob").Miss().Body("2")
}
