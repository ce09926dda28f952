package cms

import (
	"cmp"
	"fmt"
	"net/http"
	"sync/atomic"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
)

func TestOpenCart(t *testing.T) {
	const product = "/index.php?route=product/product&product_id=40"
	s := harness.Start(t, harness.Config{"preset": "opencart"})
	var pages, carts atomic.Int32
	s.Backend.Handle("/index.php", func(w http.ResponseWriter, r *http.Request) {
		// OpenCart sends its session cookie again with every response.
		name := r.Header.Get("Sec-Name")
		http.SetCookie(w, &http.Cookie{Name: "OCSESSID", Value: name, Path: "/"})
		switch r.URL.Query().Get("route") {
		case "product/product":
			pages.Add(1)
			ok(w, `phone, <esi:include src="http://site.test/index.php?route=extension/litespeed/module/lscache.renderESI`+
				`&amp;language=en-gb&esiRoute=common/cart" cache-control="private"/>`,
				control+"public,max-age=1200000,esi=on", tag+"ab12,ab12P_40", phpSession)
		case "checkout/cart.add":
			ok(w, "added", purge+"private,ab12esi_cart")
		case "catalog/product.save":
			ok(w, "saved", purge+"public,ab12P_40")
		default:
			carts.Add(1)
			ensureCookie(w, r, "lsc_private")
			ok(w, "cart of "+name, control+"private,max-age=1800", tag+"public:ab12,ab12esi_cart,ab12", phpSession)
		}
	})
	expect := func(wantPages, wantCarts int32) {
		t.Helper()
		if gotPages, gotCarts := pages.Swap(0), carts.Swap(0); gotPages != wantPages || gotCarts != wantCarts {
			t.Errorf("the backend made %d pages and %d carts, want %d and %d", gotPages, gotCarts, wantPages, wantCarts)
		}
	}

	ann, bob := s.Visitor("Sec-Name: ann"), s.Visitor("Sec-Name: bob")
	ann.Get(product).Miss().Body("phone, cart of ann")
	bob.Get(product + "&gclid=1").Hit().Body("phone, cart of bob").Has("Set-Cookie: OCSESSID=bob; Path=/")
	expect(1, 2)
	settle(s, product, map[*harness.Visitor]string{ann: "phone, cart of ann", bob: "phone, cart of bob"})
	carts.Store(0)

	ann.Post("/index.php?route=checkout/cart.add", "product_id=40")
	bob.Get(product).Body("phone, cart of bob")
	expect(0, 0)
	ann.Get(product).Body("phone, cart of ann")
	expect(0, 1)

	s.Post("/index.php?route=catalog/product.save", "")
	entries := s.Agent.Stats().GetEntries()
	bob.Get(product).Miss().Body("phone, cart of bob")
	s.Agent.AwaitEntries(entries + 2)
	ann.Get(product).Hit().Body("phone, cart of ann")
	expect(2, 0)
}

func TestOpenCartSharesOnlyWhatWasFetchedWithoutASession(t *testing.T) {
	s := harness.Start(t, harness.Config{"preset": "opencart"})
	s.Backend.Handle("/", func(w http.ResponseWriter, r *http.Request) {
		if cookie(r, "OCSESSID") == "" {
			http.SetCookie(w, &http.Cookie{Name: "OCSESSID", Value: "new"})
		}
		if cookie(r, "currency") == "" {
			http.SetCookie(w, &http.Cookie{Name: "currency", Value: "USD"})
		}
		ok(w, cmp.Or(cookie(r, "currency"), "USD")+" for "+cookie(r, "OCSESSID"), harness.Public)
	})
	s.Get("/", "Cookie: OCSESSID=ann; currency=EUR; other=1").Miss().Body("EUR for ann")
	s.Agent.AwaitEntries(2)
	if sent := s.Backend.Last("/").Header.Get("Cookie"); sent != "currency=EUR" {
		t.Errorf("the fetch for guests had the cookies %q", sent)
	}
	s.Get("/", "Cookie: OCSESSID=bob; currency=EUR").Hit().Body("EUR for ").Lacks("Set-Cookie").Fetches(2)
	s.Get("/").Miss().Body("USD for ")
	s.Get("/").Hit().Body("USD for ").Lacks("Set-Cookie").Fetches(3)

	// A cart or a login brings the vary cookie, and with it pages of one's own.
	for range 2 {
		s.Get("/", "Cookie: OCSESSID=cy; currency=EUR; _lscache_vary=session%3AloggedOut").Body("EUR for cy")
	}
	s.Get("/").Hit().Body("USD for ").Fetches(4)
}

func TestOpenCartDoesNotRepeatAFetchForGuestsThatIsRefused(t *testing.T) {
	s := harness.Start(t, harness.Config{"preset": "opencart"})
	s.Backend.Page("/", "in euros", harness.Public, "Set-Cookie: _lscache_vary=currency%3AEUR")
	s.Backend.Page("/last", "", harness.Public)
	ann := s.With("Cookie: OCSESSID=ann; currency=EUR; _lscache_vary=currency%3AEUR")
	ann.Get("/").Miss()
	s.Backend.AwaitFetches("/", 2)
	for i := range 5 {
		s.Get("/", fmt.Sprintf("Cookie: OCSESSID=%d; currency=EUR; _lscache_vary=currency%%3AEUR", i)).Miss()
	}
	ann.Get("/last").Miss()
	s.Agent.AwaitEntries(8)
	s.Backend.Fetches("/", 7)
}
