package cms

import (
	"net/http"
	"strconv"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
)

func TestWordPressLabels(t *testing.T) {
	s := harness.Start(t, harness.Config{"preset": "wordpress"})
	s.Backend.Counter("/", harness.Public)
	const chrome, safari = "User-Agent: Mozilla/5.0 (X11) Chrome/120.0", "User-Agent: Mozilla/5.0 (Macintosh; Intel) Version/"
	variants := [][][]string{
		{{"User-Agent: curl/8"}, {safari + "16.3"}, {"User-Agent: Firefox/64.0"}},
		{{chrome, "Accept: image/webp"}},
		{{chrome, "Accept: image/avif,image/webp"}, {safari + "16.4"}, {safari + "26.0"}, {"User-Agent: Firefox/130.0"}, {"User-Agent: lscache_runner"}},
		{{phone}, {"User-Agent: Android", "Accept: image/avif,image/webp"}, {"User-Agent: lscache_runner Mobile iPhone"}},
		{{"User-Agent: Opera Mini"}},
	}
	for i, clients := range variants {
		for _, headers := range clients {
			s.Get("/", headers...).Body(strconv.Itoa(i + 1)).Fetches(i + 1)
		}
	}
}

func TestWooCommerceCartsAreKeptApart(t *testing.T) {
	s := harness.Start(t, harness.Config{"preset": "wordpress"})
	s.Backend.Handle("/shop/", func(w http.ResponseWriter, r *http.Request) {
		ok(w, "cart "+cookie(r, "woocommerce_cart_hash"), harness.Public)
	})
	settle(s, "/shop/", map[*harness.Visitor]string{
		s.Visitor():                                   "cart ",
		s.Visitor("Cookie: _ga=GA1.1.5"):              "cart ",
		s.Visitor("Cookie: woocommerce_cart_hash=a1"): "cart a1",
		s.Visitor("Cookie: woocommerce_cart_hash=b2"): "cart b2",
	})
	s.Backend.Fetches("/shop/", 3)

	// Full carts, however many, must not crowd out the page that most visitors get.
	for i := range 40 {
		s.Get("/shop/", "Cookie: woocommerce_cart_hash="+strconv.Itoa(i)).Body("cart " + strconv.Itoa(i))
		s.Get("/shop/").Hit().Body("cart ")
	}
	s.Get("/shop/", phone)
	s.Get("/shop/", phone).Hit()
}

func TestPartsOfAPresetCanBeOverridden(t *testing.T) {
	s := harness.Start(t, harness.Config{
		"preset": "wordpress", "dropQuery": []string{"ref"},
		"varyValues": []harness.Config{{"value": "ismobile", "enabled": false}},
	})
	s.Backend.Counter("/", harness.Public)
	s.Get("/").Miss()
	s.Get("/?ref=1", "User-Agent: Opera Mini").Hit()
	s.Get("/?utm_source=1").Miss()
	s.Get("/", "Accept: image/webp").Miss().Fetches(3)
}
