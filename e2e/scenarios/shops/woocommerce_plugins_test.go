package shops

import "regexp"

// The shop is that of wooCommerceClassic, with Recently Viewed Products among its inactive widgets. It has YITH Wishlist
// with its PHP templates, YITH Compare, and CURCY (woo-multi-currency) with dollars and euros.
var wooCommercePlugins = func() *application {
	app := newWordPress("woocommerce-plugins", "LSCACHE_WOOCOMMERCE_PLUGINS_URL", false)
	app.pages, app.account, app.edit = wooCommerceClassic.pages, wooCommerceClassic.account, wooEdit
	app.logOut = func(v *visitor) { v.get(v.get(app.account).find(`/my-account/customer-logout/[^'"]*`)) }
	app.addToCart = func(v *visitor) { v.post("/product/mug/", "add-to-cart="+v.get("/product/mug/").find(`postid-(\d+)`)) }
	app.inCart = func(v *visitor) int { return number(v.get("/wp-json/wc/store/v1/cart").find(`"items_count":(\d+)`)) }
	app.extra = guestsOfShopPlugins
	return app
}()

func guestsOfShopPlugins(s *shop, admin *visitor) {
	const mug = "/product/mug/"
	collector := s.visitor("collector")
	collector.get(mug + collector.get(mug).find(`\?add_to_wishlist=[^"]*`))
	collector.leavesNoTrace(admin, mug)

	comparer := s.visitor("comparer")
	comparer.get("/" + comparer.get(mug).find(`\?action=yith-woocompare-add-product[^"]*`))
	comparer.leavesNoTrace(admin, mug)

	s.recentlyViewed(admin)

	// The switcher names its cookie to the cache in .htaccess alone, so the traveller may get dollars from a stored page.
	euros := regexp.MustCompile(`&euro;`)
	traveller := s.visitor("traveller")
	traveller.get("/shop/?wmc-currency=EUR").find(euros.String())
	s.app.purgeAll(admin)
	for _, page := range []string{"/shop/", "/shop/?from=traveller"} {
		traveller.get(page)
		if euros.MatchString(s.visitor("guest").get(page).text) {
			s.t.Errorf("at %s a guest sees the currency that another visitor chose", page)
		}
	}
}

// recentlyViewed has the widget on for a while only, since it sets a cookie on every product's page, which is then not stored.
func (s *shop) recentlyViewed(admin *visitor) {
	widget := "/wp-json/wp/v2/widgets/woocommerce_recently_viewed_products-2?" + restNonce(admin)
	admin.post(widget, "sidebar=sidebar-1")
	defer admin.post(widget, "sidebar=wp_inactive_widgets")
	s.app.purgeAll(admin)
	stroller := s.visitor("stroller")
	stroller.get("/product/bag/")
	stroller.leavesNoTrace(admin, "/shop/", "/product/mug/")
}
