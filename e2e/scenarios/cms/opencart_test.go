package cms

import (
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
		name := r.Header.Get("X-Name")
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

	ann, bob := s.Visitor("X-Name: ann"), s.Visitor("X-Name: bob")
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
	bob.Get(product).Miss().Body("phone, cart of bob")
	ann.Get(product).Hit().Body("phone, cart of ann")
	expect(1, 0)
}
