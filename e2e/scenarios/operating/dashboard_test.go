package operating

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
)

func TestDashboard(t *testing.T) {
	harness.Needs(t, "chromium")
	s, address := startWithAdmin(t, harness.Config{"purgeAllowed": "127.0.0.1"}, "--admin-token", "open-sesame")
	b := newBrowser(t)
	b.do(chromedp.Navigate("http://" + address))
	b.sees("#login", "Sign in")
	b.enter("#login input", "wrong")
	b.sees("#login-error", "refused")
	b.enter("#login input", "open-sesame")
	b.sees("#entries-note", "Nothing is stored yet")

	s.Backend.Page("*", "page", harness.Public, "X-LiteSpeed-Tag: post")
	s.Backend.Page("/", "home", harness.Public, "X-LiteSpeed-Tag: home")
	s.Backend.Page("/cookie", "page", harness.Public, "Set-Cookie: visit=1")
	for i := range 30 {
		s.Get(fmt.Sprint("/post/", i)).Miss()
		s.Get(fmt.Sprint("/post/", i)).Hit()
	}
	s.Get("/").Miss()
	s.Get("/cookie").Refused("set-cookie")
	s.Agent.AwaitEntries(31)

	b.sees("#requests", "62")
	b.sees("#ratio", "48.4%")
	b.sees("#store-note", "31 entries")
	b.await("[!!document.querySelector('#traffic-chart rect.hits'), !!document.querySelector('#ratio-chart .line')]", "true,true")
	b.sees("#reasons", "site.test/cookie")
	b.click("#reasons details:last-child summary")
	b.sees("#reasons details[open] .fix", "storeWithoutCookies")

	b.click("#filter button")
	b.sees("#entries-note", "25 entries")
	b.click("#more")
	b.sees("#entries-note", "31 entries")
	b.enter("#filter [name=value]", "post/17")
	b.sees("#entries-note", "1 entry")
	b.click("#entries .action button")
	b.sees("#entries-note", "No entry matches")
	s.Get("/post/17").Miss().Fetches(2)
	s.Get("/post/18").Hit().Fetches(1)
	s.Agent.AwaitEntries(31)

	b.choose("#purge [name=kind]", "regex")
	b.enter("#purge [name=value]", "(")
	b.sees("#purge-result", "missing closing )")
	b.choose("#purge [name=kind]", "tag")
	b.enter("#purge [name=value]", "post")
	b.sees("#purge-result", "Purged 30 entries.")
	b.sees("#purges li:first-child", "tag post\ndashboard")
	s.Get("/").Hit().Fetches(1)

	b.choose("#purge [name=kind]", "all")
	b.evaluate("window.confirm = (question) => { window.asked = question; return false }")
	b.click("#purge button")
	b.await("window.asked", "every site")
	s.Get("/").Hit().Fetches(1)
	b.evaluate("window.confirm = () => true")
	b.click("#purge button")
	b.sees("#purge-result", "Purged 1 entry.")
	s.Get("/").Miss().Fetches(2)

	s.Agent.Stop()
	b.sees("#state", "Offline")
	s.Agent.Start()
	b.sees("#state", "Live")
}

func TestDashboardKeepsStrangersOut(t *testing.T) {
	harness.Needs(t, "chromium")
	s, address := startWithAdmin(t, harness.Config{"purgeAllowed": "127.0.0.1"})
	const markup = `<img/src=x/onerror=document.title=1>"'</td><script>document.title=1</script>`
	long := strings.Repeat("w", 900)
	s.Backend.Page("*", "page", harness.Public, "X-LiteSpeed-Tag: "+markup+",a\u202eb,"+long)
	s.Backend.Page("/refused", "page")
	s.Backend.Page("/account", "private-body", harness.Private)
	s.Get("/" + long + "?" + markup).Miss()
	s.Get("/refused?" + markup).Refused("no-lifetime")
	s.Get("/account", "Cookie: PHPSESSID=private-cookie").Miss()
	s.Purge("tag=<b>" + markup + long).Status(http.StatusOK)
	s.Agent.AwaitEntries(2)

	b := newBrowser(t)
	b.do(chromedp.Navigate("http://" + address))
	b.sees("#entries .tag", markup)
	b.sees("#entries .tag", `a\u{202e}b`)
	b.sees("#entries .badge", "private")
	b.sees("#purges", "<b>"+markup)
	b.sees("#reasons", "site.test/refused")
	b.click("#entries .tag")
	b.sees("#entries-note", "1 entry")
	b.await("document.querySelector('#filter [name=value]').value", markup)
	b.await("[document.title, document.querySelectorAll('main img, main script, main a, #purges b').length]", "LSCache,0")
	b.await("performance.getEntriesByType('resource').every(r => r.name.startsWith(location.origin))", "true")
	if data := b.evaluate("Promise.all(['entries', 'overview'].map(p => fetch('api/' + p).then(r => r.text())))"); strings.Contains(data, "private-") ||
		!strings.Contains(data, "/account") {
		t.Errorf("the page's data has a private body or cookie, or lacks the private entry: %s", data)
	}
	for _, width := range []int64{1280, 920, 360} {
		b.do(chromedp.EmulateViewport(width, 800))
		b.await("document.documentElement.scrollWidth <= innerWidth", "true")
	}

	// The backend plays another site that the operator has open.
	s.Backend.Page("/other", "<!doctype html>", "Content-Type: text/html")
	b.do(chromedp.Navigate(s.Backend.URL + "/other"))
	purge := fmt.Sprintf(`fetch("http://%s/api/purge", {method: "POST", body: '{"kind":"all"}', `, address)
	b.evaluate(purge + `mode: "no-cors"}).catch(String)`)
	b.evaluate(purge + `headers: {"Content-Type": "application/json"}}).catch(String)`)

	// A name that was rebound to the listener makes the page same-origin.
	b.do(chromedp.Navigate("http://" + strings.Replace(address, "127.0.0.1", "rebound.test", 1)))
	b.sees("#alert", "only to localhost")
	b.await(`fetch("api/purge", {method: "POST", body: '{"kind":"all"}', headers: {"Content-Type": "application/json"}}).then(r => r.status)`, "403")
	s.Get("/" + long + "?" + markup).Hit()
	s.Backend.Fetches("/"+long, 1)
}

func TestDashboardShowsSitesAndLiveRequests(t *testing.T) {
	harness.Needs(t, "chromium")
	s, address := startWithAdmin(t, nil)
	s.Backend.Page("*", "page", harness.Public)
	s.Backend.Page("/edit", "saved", "X-LiteSpeed-Purge: post")
	for i := range 5 {
		s.Get(fmt.Sprint("/ad?click=hush", i)).Miss()
	}
	s.Get("/", "Host: other.test").Miss()
	s.Get("/edit?nonce=hush").Fetches(1)
	s.Agent.AwaitEntries(6)

	b := newBrowser(t)
	b.do(chromedp.Navigate("http://" + address))
	b.sees("#missed li:first-child", "site.test/ad")
	b.sees("#splits", "parameter click has 5 values")
	b.sees("#purges", "GET site.test/edit?nonce=")
	b.sees("#sites tr:last-child", "other.test")
	b.click("#sites tr:last-child button")
	b.sees("#entries-note", "1 entry")
	b.await("document.querySelector('#missed').innerText.includes('site.test')", "false")

	b.enter("#follow [name=reason]", "mis")
	b.sees("#live-note", "must be one of")
	b.enter("#follow [name=reason]", "miss")
	fresh := 0
	harness.Eventually(t, "a request is shown", func() bool {
		fresh++
		s.Get(fmt.Sprint("/live?id=hush", fresh)).Miss()
		s.Get(fmt.Sprint("/<b>live?id=hush", fresh), "Host: other.test").Miss()
		return strings.Contains(b.evaluate("document.querySelector('#live').innerText"), "GET other.test/%3Cb%3Elive?id=")
	})
	b.await("/hush|site.test/.test(document.querySelector('#live').innerText + document.querySelector('#splits').innerText)", "false")
	b.do(chromedp.EmulateViewport(360, 800))
	b.await("document.documentElement.scrollWidth <= innerWidth", "true")
	b.click("#stop")
	b.sees("#live-note", "Stopped")
}

func TestDashboardShowsUnknownCookiesAndTheQueue(t *testing.T) {
	harness.Needs(t, "chromium")
	s, address := startWithAdmin(t, harness.Config{"shareFrom": "guests", "maxFetches": 1, "lock.timeout": "5m"})
	s.Backend.Page("*", "page", "Cache-Control: public, max-age=600")
	s.Get("/", "Cookie: consent=hush").Refused("unknown-cookie").Fetches(1)
	b := newBrowser(t)
	b.do(chromedp.Navigate("http://" + address))
	b.sees("#cookies", "consent")
	b.sees("#cookie-fix", "stripCookies")
	b.await("document.body.innerText.includes('hush')", "false")

	gate := s.Backend.Hold("/slow")
	running := s.Go("/slow")
	gate.Reached(1)
	queued := s.Go("/next")
	b.sees("#fetches", "1 queued")
	b.sees("#fetches-note", "1 of 1 running")
	gate.Open()
	running.Wait().Miss().Fetches(1)
	queued.Wait().Miss().Fetches(1)
	b.sees("#fetches-note", "0 of 1 running")
}
