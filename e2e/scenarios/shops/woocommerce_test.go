package shops

import (
	"strconv"
	"strings"
)

// The shop has the virtual products Mug, Cap, Pen and Bag with a stock, and takes cash on delivery.
var (
	wooCommerceBlocks  = wooCommerce("woocommerce-blocks", "LSCACHE_WOOCOMMERCE_URL", blockCart, false)
	wooCommerceESI     = wooCommerce("woocommerce-esi", "LSCACHE_WOOCOMMERCE_URL", blockCart, true)
	wooCommerceClassic = wooCommerce("woocommerce-classic", "LSCACHE_WOOCOMMERCE_CLASSIC_URL", classicCart, false)
)

// wooCart holds the selectors of one kind of cart and checkout.
type wooCart struct{ items, placeOrder string }

var (
	blockCart   = wooCart{".wc-block-cart-items", ".wc-block-checkout:not(.is-loading) .wc-block-components-checkout-place-order-button"}
	classicCart = wooCart{".woocommerce-cart-form", "form.checkout:not(:has(.blockUI)) #place_order"}
)

func wooCommerce(name, variable string, cart wooCart, esi bool) *application {
	app := newWordPress(name, variable, esi)
	app.pages = []string{"/", "/shop/", "/hello-world/", "/product/cap/", "/product/pen/", "/product/mug/"}
	app.account, app.chromium, app.orderPurges = "/my-account/", true, true
	app.logIn, app.edit = wooLogIn, wooEdit
	if esi {
		app.extraCalls = 10
	}
	app.logOut = func(v *visitor) {
		v.get("/my-account/")
		v.browser.click(".woocommerce-MyAccount-navigation-link--customer-logout a")
		v.browser.sees("form.login", "")
	}
	app.addToCart = func(v *visitor) {
		v.get("/shop/")
		button := `.product:has(a[href$="/product/mug/"]) .add_to_cart_button`
		before := app.inCart(v)
		v.browser.click(button)
		v.browser.await(wooCount + ".then(count => count > " + strconv.Itoa(before) + ")")
		v.get("/cart/")
		v.browser.sees(cart.items, "Mug")
	}
	app.inCart = func(v *visitor) int {
		if !strings.HasPrefix(v.browser.await("location.href"), site) {
			v.get("/")
		}
		return number(v.browser.await(wooCount + ".then(String)"))
	}
	app.order = func(v *visitor) {
		v.get("/checkout/")
		v.browser.click(cart.placeOrder)
		v.browser.await("location.href.includes('order-received')")
	}
	return app
}

// wooCount asks as the mini cart does.
const wooCount = "fetch('/wp-json/wc/store/v1/cart').then(reply => reply.json()).then(cart => cart.items_count)"

func number(digits string) int {
	n, _ := strconv.Atoi(digits)
	return n
}

func wooLogIn(v *visitor) {
	if v.browser == nil {
		wordPressLogIn(v)
		return
	}
	v.get("/my-account/")
	v.browser.fill("#username", v.who)
	v.browser.fill("#password", password)
	if v.who == remembered {
		v.browser.click("#rememberme")
	}
	v.browser.click("button[name=login]")
	v.browser.sees(".woocommerce-MyAccount-content", people[v.who][0])
}

func wooEdit(admin *visitor, text string) {
	nonce := restNonce(admin)
	id := admin.get("/wp-json/wc/v3/products?slug=mug&" + nonce).find(`"id":(\d+)`)
	admin.post("/wp-json/wc/v3/products/"+id+"?"+nonce, "short_description="+text)
}
