package shops

import "regexp"

// The shop has the demo products.
var openCart = &application{
	name: "opencart", preset: "opencart", variable: "LSCACHE_OPENCART_URL", leastHits: 42, mostCalls: 43, fillsAsGuest: true,
	pages: []string{
		"/", route("product/category&path=20"), route("information/information&information_id=1"), route("information/contact"),
		route("product/product&product_id=43"), route("product/product&product_id=40"),
	},
	staticFile: "/image/catalog/opencart-logo.png", account: route("account/edit"),
	logIn:  openCartLogIn,
	logOut: func(v *visitor) { v.get(route("account/logout")) },
	edit: func(admin *visitor, text string) {
		admin.get("/admin/index.php?route=catalog/product.form&product_id=40" + admin.token).
			submit("product_description[1][description]=" + text).find(`"success"`)
	},
	purgeAll: func(admin *visitor) {
		admin.get("/admin/index.php?route=extension/litespeed/module/lscache&action=purgeAll" + admin.token)
	},
	addToCart: func(v *visitor) { v.post(route("checkout/cart.add"), "product_id=40", "quantity=1").find(`"success"`) },
	inCart:    func(v *visitor) int { return number(v.get("/").find(`(\d+) item\(s\)`)) },
	extra:     openCartCurrency,
	order:     openCartOrder,
}

func route(name string) string { return "/index.php?route=" + name + "&language=en-gb" }

func openCartLogIn(v *visitor) {
	if v.who == "admin" {
		v.token = v.get("/admin/index.php").submit("username=admin", "password="+password).find(`&user_token=\w+`)
		return
	}
	v.token = v.get(route("account/login")).submit("password="+password, "email="+v.email()).find(`&customer_token=\w+`)
}

func openCartCurrency(s *shop, _ *visitor) {
	const euros = `\d+\.\d\d€`
	category, v := s.app.pages[1], s.visitor("traveller")
	v.get("/").submit("code=EUR")
	v.get(category).find(euros)
	v.reopen()
	v.get(category).find(euros)
	guest := s.visitor("guest")
	for range 2 {
		if regexp.MustCompile(euros).MatchString(guest.get(category).text) {
			s.t.Error("a guest sees the currency that another visitor chose")
		}
	}
}

func openCartOrder(v *visitor) {
	address := v.get(route("checkout/checkout")).find(`<option value="(\d+)"[^>]*>[^<]*` + people[v.who][0])
	v.get(route("checkout/shipping_address.address&address_id=" + address))
	v.get(route("checkout/shipping_method.quote"))
	v.post(route("checkout/shipping_method.save"), "shipping_method=flat.flat").find(`"success"`)
	v.get(route("checkout/payment_method.getMethods"))
	v.post(route("checkout/payment_method.save"), "payment_method=cod.cod").find(`"success"`)
	v.get(route("checkout/confirm.confirm"))
	v.get(route("extension/opencart/payment/cod.confirm")).find(`checkout.{1,2}success`)
	v.get(route("checkout/success"))
}
