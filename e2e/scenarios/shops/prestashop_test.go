package shops

import "strings"

// The shop has the demo products, takes cheques, and its back office is at /admin-walk.
var (
	prestaShop         = newPrestaShop("prestashop", "LSCACHE_PRESTASHOP_URL", 49, 39, 0)
	prestaShopWithShim = newPrestaShop("prestashop-shim", "LSCACHE_PRESTASHOP_SHIM_URL", 45, 28, 1)
)

const prestaShopMug = "/home-accessories/6-mug-the-best-is-yet-to-come.html"

func newPrestaShop(name, variable string, leastHits, mostCalls, secondMisses int) *application {
	return &application{
		name: name, preset: "prestashop", variable: variable, orderPurges: true,
		leastHits: leastHits, mostCalls: mostCalls, extraCalls: 1, secondMisses: secondMisses,
		pages: []string{
			"/", "/3-clothes", "/8-home-accessories", "/content/4-about-us",
			"/home-accessories/7-mug-the-adventure-begins.html", prestaShopMug,
		},
		staticFile: "/img/logo.png", account: "/identity", missingPage: "/no-such-page",
		logIn: prestaShopLogIn, edit: prestaShopEdit, order: prestaShopOrder,
		logOut: func(v *visitor) { v.get("/?mylogout=") },
		purgeAll: func(admin *visitor) {
			manage := admin.get(admin.token).find(`href="([^"]*controller=AdminLiteSpeedCacheManage[^"]*)"`)
			admin.get(manage + "&purge_shops")
		},
		addToCart: func(v *visitor) {
			v.get(prestaShopMug).submit("id_customization=0", "add=1", "action=update", "ajax=1").find(`"success":true`)
		},
		inCart: func(v *visitor) int { return number(v.get("/").find(`cart-products-count">\((\d+)\)`)) },
	}
}

func prestaShopLogIn(v *visitor) {
	if v.who != "admin" {
		v.get("/login").submit("password="+password, "email="+v.email())
		return
	}
	reply := v.post("/admin-walk/index.php?controller=AdminLogin", "ajax=1", "submitLogin=1", "email="+v.email(),
		"passwd="+password, "redirect=AdminSearchConf")
	v.token = strings.ReplaceAll(reply.find(`"redirect":"([^"]*)"`), `\/`, "/")
}

func prestaShopEdit(admin *visitor, text string) {
	token := admin.get(admin.token).find(`sell/catalog/products[^"]*_token=([\w-]+)`)
	admin.get("/admin-walk/index.php/sell/catalog/products-v2/6/edit?_token=" + token).
		submit("product[description][description_short][1]=" + text)
}

func prestaShopOrder(v *visitor) {
	v.get("/order").submit("confirm-addresses=1").submit("confirmDeliveryOption=1")
	v.post("/module/ps_checkpayment/validation").find("order-confirmation")
}
