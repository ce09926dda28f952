package preset

const (
	// phone agrees with WordPress's own test. Where the two differ, WordPress refuses to cache the page.
	phone = "HeaderRegexp(`User-Agent`, `Mobile|Android|Silk/|Kindle|BlackBerry|Opera Mini|Opera Mobi`)"

	// shopPhone is the wider test of the PrestaShop and OpenCart plugins.
	shopPhone = "HeaderRegexp(`User-Agent`, `(?i)phone|ipod|blackberry|palm|mobi|android|opera.mini`)"

	// modernImages names the agents that WordPress gives WebP or AVIF whatever their Accept header says:
	// three crawlers, iOS 14, Safari 16.4 and Firefox 65, and later versions.
	modernImages = "HeaderRegexp(`User-Agent`, `(?i)chrome-lighthouse|googlebot|page speed" +
		`|iPhone OS (1[4-9]|[2-9]\d|\d{3,})_` +
		`|Macintosh.+Version/(16\.([4-9]|\d\d)|1[7-9]|[2-9]\d|\d{3})` +
		`|Firefox/(6[5-9]|[7-9]\d|\d{3})` + "`)"

	prestaShopVisitor = "HeaderRegexp(`Cookie`, `PrestaShop-`)"
)

// common is what all six share. Their plugins purge what changes, so entries may live long,
// and they name the cookies that matter themselves, so Vary: Cookie would only split the cache.
func common() *Preset {
	return &Preset{
		MaxAge:       "7d",
		StripCookies: []string{"_ga", "_ga_*", "_gid", "_gat*", "_gcl_*", "_fbp", "_fbc", "_pk_*", "__utm*"},
		DropQuery:    []string{"fbclid", "gclid", "utm*", "_ga"},
		IgnoreVary:   []string{"Cookie"},
	}
}

func wordPress() *Preset {
	p := common()
	// With "Vary for Mini Cart" on, the cart is part of a public page and no response header says so.
	p.VaryCookies = []string{"woocommerce_cart_hash"}
	p.SessionCookies = []string{"wordpress_logged_in_*", "wp_woocommerce_session_*"}
	// The proxy cannot know which image format the site chose, so it tells both apart.
	p.VaryValues = []VaryValue{
		{Value: "ismobile", If: phone},
		{Value: "webp", If: "HeaderRegexp(`Accept`, `image/webp`) || " + modernImages},
		{Value: "avif", If: "HeaderRegexp(`Accept`, `image/avif`) || " + modernImages},
	}
	return p
}

func prestaShop() *Preset {
	p := common()
	p.StoreWithoutCookies = true
	p.SessionCookies = []string{"lsc_private"}
	// The module compares the whole label, so at most one of these may match.
	p.VaryValues = []VaryValue{
		{Value: "guest", If: "!" + prestaShopVisitor + " && !" + shopPhone},
		{Value: "guestm", If: "!" + prestaShopVisitor + " && " + shopPhone},
		{Value: "ismobile", If: prestaShopVisitor + " && " + shopPhone},
	}
	return p
}

func magento() *Preset {
	p := common()
	p.StoreWithoutCookies = true
	p.SessionCookies = []string{"PHPSESSID"}
	p.BackendHeaders = []Header{{Name: "X-Litemage", Value: "1"}}
	return p
}

func drupal() *Preset {
	p := common()
	// lsc_private outlives a logout, and the module's crawler uses one value for every account.
	p.SessionCookies = []string{"lsc_private", "SESS*", "SSESS*"}
	return p
}

func joomla() *Preset {
	p := common()
	p.StoreWithoutCookies = true
	p.SessionCookies = []string{"lsc_private"}
	p.VaryValues = []VaryValue{{Value: "ismobile", If: phone}}
	// "Remember me" logs a visitor in only if the request reaches Joomla.
	p.Bypass = "HeaderRegexp(`Cookie`, `joomla_remember_me`) && !HeaderRegexp(`Cookie`, `_lscache_vary`)"
	return p
}

func openCart() *Preset {
	p := common()
	p.StoreWithoutCookies = true
	p.SessionCookies = []string{"lsc_private", "OCSESSID"}
	p.VaryValues = []VaryValue{{Value: "isMobile", If: shopPhone}}
	return p
}
