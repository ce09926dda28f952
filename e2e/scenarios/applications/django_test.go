package applications

import (
	"fmt"
	"net/http"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
)

// Debian's modules are installed for this interpreter, whichever one is first on the PATH.
const python = "/usr/bin/python3"

func startDjango(t *testing.T) *harness.Scenario {
	t.Helper()
	s := start(t, python)
	if exec.Command(python, "-c", "import django").Run() != nil {
		harness.Missing(t, "Debian's python3-django is not installed")
	}
	site, err := filepath.Abs("testdata/django_site.py")
	harness.Must(t, err)
	home, address := t.TempDir(), harness.FreeAddress()
	serve(t, s, command(home, python, "-B", site, home, address), address)
	return s
}

// browser keeps cookies. It starts with those that analytics scripts give every visitor.
type browser struct {
	client  *harness.Client
	cookies map[string]string
}

func newBrowser(s *harness.Scenario, id int) *browser {
	return &browser{s.Client, map[string]string{
		"_ga": fmt.Sprint("GA1.1.", id), "_ga_X1": fmt.Sprint("GS1.1.", id), "_fbp": fmt.Sprint("fb.1.", id),
	}}
}

func (b *browser) do(method, target, form string, headers ...string) *harness.Reply {
	var pairs []string
	for name, value := range b.cookies {
		pairs = append(pairs, name+"="+value)
	}
	reply := b.client.Do(method, target, form, append(headers, "Cookie: "+strings.Join(pairs, "; "))...)
	for _, cookie := range (&http.Response{Header: reply.Header}).Cookies() {
		if b.cookies[cookie.Name] = cookie.Value; cookie.MaxAge < 0 {
			delete(b.cookies, cookie.Name)
		}
	}
	return reply
}

func (b *browser) get(target string) *harness.Reply { return b.do(http.MethodGet, target, "") }

// post first gets a CSRF token, as a visitor does with the form.
func (b *browser) post(target, form string) *harness.Reply {
	b.get("/login/").Status(200)
	return b.do(http.MethodPost, target, form, "Content-Type: application/x-www-form-urlencoded", "X-CSRFToken: "+b.cookies["csrftoken"])
}

func (b *browser) logIn(name string) *browser {
	b.post("/login/", "username="+name+"&password="+name+"-password").Status(302)
	return b
}

func TestDjangoGuestsShareAPageAndMembersSeeTheirOwn(t *testing.T) {
	s := startDjango(t)
	alice, bob := newBrowser(s, 100).logIn("alice"), newBrowser(s, 101).logIn("bob")
	alice.get("/").Body("Hello, alice")

	hits, membersViews := 0, 1
	for id := range 40 {
		target := "/"
		if id%2 == 0 {
			target += fmt.Sprint("?utm_source=mail&fbclid=", id)
		}
		if newBrowser(s, id).get(target).Status(200).Body("Hello, guest").Lacks("Set-Cookie").Says("hit") {
			hits++
		}
		if id%10 == 0 {
			alice.get("/").Body("Hello, alice")
			bob.get("/").Body("Hello, bob")
			membersViews += 2
		}
	}
	fetches := s.Backend.Count("/")
	t.Logf("%d hits for 40 guests; %d fetches with %d views by members", hits, fetches, membersViews)
	if hits < 38 || fetches > 2+membersViews {
		t.Error("want 38 hits or more, and at most two fetches for the guests")
	}
}

func TestDjangoLeaksNothing(t *testing.T) {
	s := startDjango(t)
	alice, bob, shopper := newBrowser(s, 1).logIn("alice"), newBrowser(s, 2).logIn("bob"), newBrowser(s, 3)
	shopper.post("/basket/", "item=kettle").Status(200)
	alice.cookies["street"] = "Elm"

	// In the second round, the cache holds whatever it has taken from the first.
	for round := range 2 {
		guest := newBrowser(s, 10+round)
		alice.get("/account/").Body("Account of alice")
		guest.get("/account/").Status(302)
		bob.get("/account/").Body("Account of bob")

		shopper.get("/basket/").Body("Basket: kettle")
		guest.get("/basket/").Body("Basket: empty")

		alice.get("/address/").Body("Deliver to Elm")
		guest.get("/address/").Body("Deliver to nowhere").Fetches(2 + round)
	}

	first, second := newBrowser(s, 20), newBrowser(s, 21)
	if first.get("/login/").Text == second.get("/login/").Text || first.cookies["csrftoken"] == second.cookies["csrftoken"] {
		t.Error("two guests were given the same CSRF token")
	}

	session := alice.cookies["sessionid"]
	alice.post("/logout/", "").Status(302)
	alice.get("/").Body("Hello, guest")
	alice.cookies["sessionid"] = session
	alice.get("/account/").Status(302)
}
