package shops

import (
	"crypto/rand"
	"encoding/base64"
	"strings"
)

// The shop has the Luma theme, and the virtual products Cap, Pen, Bag and Mug in the category Gear. It offers euros, and
// the store view "second", whose footer says "of Secondview". PHP loads the shim. The back office is at /admin, with no
// secret keys in its addresses.
var (
	magentoLiteMage = newMagento("magento-litemage", "168", "")
	magentoVarnish  = newMagento("magento-varnish", "2", "LSCACHE_MAGENTO_PURGE_ADDRESS")
)

func newMagento(name, mode, purgeVariable string) *application {
	return &application{
		name: name, preset: "magento", variable: "LSCACHE_MAGENTO_URL", purgeVariable: purgeVariable,
		leastHits: 49, mostCalls: 19, extraCalls: 7,
		pages:      []string{"/", "/gear.html", "/privacy-policy-cookie-restriction-mode", "/cap.html", "/pen.html", "/mug.html"},
		staticFile: "/errors/default/images/logo.gif", missingPage: "/no-such-page.html", account: "/customer/account/",
		runScripts: magentoScripts, logIn: magentoLogIn, extra: magentoViewsAndCurrencies,
		logOut: func(v *visitor) { v.get("/customer/account/logout/") },
		prepare: func(admin *visitor) {
			admin.post("/admin/admin/system_config/save/section/system/", admin.token,
				"groups[full_page_cache][fields][caching_application][value]="+mode).find("You saved the configuration")
			admin.get("/admin/admin/cache/flushSystem/")
		},
		purgeAll: func(admin *visitor) { admin.post("/admin/admin/cache/massRefresh/", admin.token, "types[]=full_page") },
		edit: func(admin *visitor, text string) {
			admin.post("/admin/catalog/product/save/id/4/type/virtual/store/0/set/4/", admin.token, "product[name]=Mug", "product[sku]=Mug",
				"product[website_ids][1]=1", "product[short_description]="+text).find("You saved the product")
		},
		addToCart: func(v *visitor) { v.get("/mug.html").submit("selected_configurable_option", magentoFormKey(v)) },
		inCart: func(v *visitor) int {
			return number(v.get("/customer/section/load/?sections=cart&force_new_section_timestamp=true").find(`"summary_count":(\w+)`))
		},
	}
}

// magentoScripts sets the cookies that Luma's scripts give every visitor. Forms send the form key in place of the page's own.
func magentoScripts(v *visitor) {
	if v.who != "admin" && v.jar.value("form_key") == "" {
		v.jar.set("form_key", rand.Text()[:16])
		v.jar.set("mage-cache-sessid", "true")
		for _, name := range []string{"mage-cache-storage", "mage-cache-storage-section-invalidation", "recently_viewed_product", "product_data_storage"} {
			v.jar.set(name, "%7B%7D")
		}
	}
}

func magentoFormKey(v *visitor) string { return "form_key=" + v.jar.value("form_key") }

func magentoLogIn(v *visitor) {
	if v.who == "admin" {
		v.token = "form_key=" + v.get("/admin/").submit("login[username]=admin", "login[password]="+password).find(`FORM_KEY = '(\w+)'`)
		return
	}
	v.get("/customer/account/login/").submit("login[username]="+v.email(), "login[password]="+password, magentoFormKey(v)).find(people[v.who][0])
}

const secondView, inEuros = "of Secondview", "€20.00"

func magentoViewsAndCurrencies(s *shop, admin *visitor) {
	// A cookie names the store view, so its guests share pages. The first finds them public, and the second stores them.
	s.app.purgeAll(admin)
	var last *visitor
	for _, who := range []string{"second1", "second2", "second3"} {
		last = s.visitor(who)
		last.choosesSecondView()
		last.browse()
	}
	for _, page := range s.app.pages {
		if !s.latest(last.who, page).Hit {
			s.t.Errorf("the third guest of the second store view had no hit for %s", page)
		}
	}
	last.keepsChoice(secondView)

	customer := s.visitor("alice")
	s.app.logIn(customer)
	customer.choosesSecondView()
	customer.get("/mug.html")
	customer.get("/mug.html")
	customer.keepsChoice(secondView)

	// The currency is in the session alone, so no guest's request can ask for it, and each visitor has own copies.
	s.app.purgeAll(admin)
	for _, who := range []string{"euro1", "euro2"} {
		v := s.visitor(who)
		v.get("/")
		v.post("/directory/currency/switch/", "currency=EUR", magentoFormKey(v))
		v.browseTwice()
		v.keepsChoice(inEuros)
	}
}

func (v *visitor) choosesSecondView() {
	v.get("/")
	home := base64.RawURLEncoding.EncodeToString([]byte(site + "/"))
	v.post("/stores/store/redirect/", "___store=second", "___from_store=default", "uenc="+home, magentoFormKey(v))
}

// keepsChoice checks that the visitor sees a choice, and that a guest does not, even after the browser has lost its vary cookie.
func (v *visitor) keepsChoice(shown string) {
	v.t.Helper()
	v.get("/mug.html").find(shown)
	v.reopen()
	v.get("/bag.html")
	for _, page := range []string{"/bag.html", "/mug.html"} {
		if strings.Contains(v.visitor("guest").get(page).text, shown) {
			v.t.Errorf("at %s a guest sees what %s chose", page, v.who)
		}
	}
}
