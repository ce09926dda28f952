package config

const (
	// phone agrees with WordPress's own test. Where the two differ, WordPress refuses to cache the page.
	phone = "HeaderRegexp(`User-Agent`, `Mobile|Android|Silk/|Kindle|BlackBerry|Opera Mini|Opera Mobi`)"

	// shopPhone is the wider test of the PrestaShop and OpenCart plugins.
	shopPhone = "HeaderRegexp(`User-Agent`, `(?i)phone|ipod|blackberry|palm|mobi|android|opera.mini`)"

	// modernImages names the agents that WordPress gives WebP or AVIF whatever their Accept header says:
	// three crawlers, iOS 14, Safari 16.4 and Firefox 65, and later versions. The plugin's own crawler
	// joins them, so that it warms the copy that browsers get: it asks for the site's format if there is one.
	modernImages = "HeaderRegexp(`User-Agent`, `(?i)lscache_(runner|walker)|chrome-lighthouse|googlebot|page speed" +
		`|iPhone OS (1[4-9]|[2-9]\d|\d{3,})_` +
		`|Macintosh.+Version/(16\.([4-9]|\d\d)|1[7-9]|[2-9]\d|\d{3})` +
		`|Firefox/(6[5-9]|[7-9]\d|\d{3})` + "`)"

	safari = "HeaderRegexp(`User-Agent`, `Safari`) && !HeaderRegexp(`User-Agent`, `Chrome|CriOS`)"

	prestaShopVisitor = "HeaderRegexp(`Cookie`, `PrestaShop-`)"

	drupalSession = "(Cookie(`SESS*`) || Cookie(`SSESS*`))"

	// WooCommerce's Store API answers for the cart that a cookie or a request header names.
	wooCartRoute = "`(?i)/wc/store/(v\\d+/)?(cart|checkout|order)`"
	wooCart      = "PathRegexp(" + wooCartRoute + ") || QueryRegexp(`rest_route`, " + wooCartRoute + ")"

	// A web server gives its files a validator, which a script that draws an image for its visitor seldom does.
	staticFile = "ResponseHeaderRegexp(`Content-Type`, `^(text/css|(text|application)/(x-)?javascript|image/|font/)`)" +
		" && (ResponseHeader(`ETag`) || ResponseHeader(`Last-Modified`))"

	// siteTag is the tag that Drupal, Joomla, MediaWiki and OpenCart give every page, and put before their other tags.
	siteTag = "[0-9a-f]{4}"
)

// clickIdentifiers are the parameters that advertising, search and mail services add to a link.
// Scripts read them in the browser, so no page depends on them.
func clickIdentifiers() []string {
	return []string{
		"utm*", "_ga", "_gl", "gclid", "gclsrc", "dclid", "gad_source", "gad_campaignid", "gbraid", "wbraid", "srsltid",
		"fbclid", "igshid", "igsh", "msclkid", "ttclid", "twclid", "li_fat_id", "epik", "rdt_cid", "ScCid", "yclid", "ysclid",
		"mc_cid", "mc_eid", "_hsenc", "_hsmi", "mkt_tok", "_kx",
	}
}

// web is for any application, and is the base of every other preset.
func web() map[string]interface{} {
	return map[string]interface{}{
		"shareFrom": "guests",
		// Only scripts read these cookies.
		"stripCookies": []string{"_ga", "_ga_*", "_gid", "_gat*", "_gcl_*", "_fbp", "_fbc", "_pk_*", "__utm*", "_hj*", "_clck", "_clsk", "_uet*"},
		"dropQuery":    clickIdentifiers(),
		"tokenHeaders": []string{"*Nonce*", "*Token*", "*CSRF*", "*XSRF*", "*Session*", "*Authorization"},
		"staleIfError": "1h",
	}
}

// cmsDefaults is what all CMSs share. Their plugins purge what changes, so entries may live long,
// and they name the cookies that matter themselves, so Vary: Cookie would only split the cache.
func cmsDefaults() map[string]interface{} {
	p := web()
	p["maxAge"] = "7d"
	p["ignoreVary"] = []string{"Cookie"}
	p["invalidateOnPost"] = false
	p["staticFiles"] = staticFile
	p["confirmAfter"] = "1m"
	p["siteRules"] = true
	return p
}

func wordPress() map[string]interface{} {
	p := cmsDefaults()
	// With "Vary for Mini Cart" on, the cart is part of a public page and no response header says so.
	p["varyCookies"] = []string{"woocommerce_cart_hash"}
	p["sessionCookies"] = []string{"wordpress_logged_in_*", "wp_woocommerce_session_*"}
	p["personal"] = "Cookie(`wordpress_logged_in_*`) || Cookie(`wp_woocommerce_session_*`)"
	p["noCache"] = wooCart
	p["purgeAllTag"] = "[^_]+_"
	// The plugin says no-autoflush in .htaccess alone.
	p["autoFlush"] = false
	// The proxy cannot know which image format the site chose, so it tells both apart.
	p["varyValues"] = []map[string]interface{}{
		{"value": "ismobile", "if": phone},
		{"value": "webp", "if": "HeaderRegexp(`Accept`, `image/webp`) || " + modernImages},
		{"value": "avif", "if": "HeaderRegexp(`Accept`, `image/avif`) || " + modernImages},
	}
	return p
}

func prestaShop() map[string]interface{} {
	p := cmsDefaults()
	p["storeWithoutCookies"] = true
	p["sessionCookies"] = []string{"lsc_private"}
	// The module leaves a customer's name and addresses in the page's scripts, and marks customers by their group.
	p["personal"] = "CookieRegexp(`_lscache_vary`, `(?i)cg(~|%7E)`)"
	p["purgeAllTag"] = "PS[^_]+"
	p["esi"] = map[string]interface{}{"inOrder": true}
	// The module compares the whole label, so at most one of these may match.
	p["varyValues"] = []map[string]interface{}{
		{"value": "guest", "if": "!" + prestaShopVisitor + " && !" + shopPhone},
		{"value": "guestm", "if": "!" + prestaShopVisitor + " && " + shopPhone},
		{"value": "ismobile", "if": prestaShopVisitor + " && " + shopPhone},
	}
	return p
}

func magento() map[string]interface{} {
	p := cmsDefaults()
	p["storeWithoutCookies"] = true
	p["sessionCookies"] = []string{"PHPSESSID"}
	p["backendHeaders"] = []string{"X-LiteMage: 1"}
	// Magento sets this cookie at every POST, such as a login or a change of the cart or the currency. Choosing a store
	// view is one too, and that view's guests would share no page if they all counted as members.
	p["personal"] = "Cookie(`private_content_version`) && !Cookie(`store`)"
	return p
}

func drupal() map[string]interface{} {
	p := cmsDefaults()
	// lsc_private outlives a logout, and the module's crawler uses one value for every account.
	p["sessionCookies"] = []string{"lsc_private", "SESS*", "SSESS*"}
	// The session outlives the vary cookie, which ends when the browser closes.
	p["bypass"] = drupalSession + " && !Cookie(`_lscache_vary`)"
	p["personal"] = drupalSession + " || CookieRegexp(`_lscache_vary`, `loggedin`)"
	p["purgeAllTag"] = siteTag
	return p
}

func joomla() map[string]interface{} {
	p := cmsDefaults()
	p["storeWithoutCookies"] = true
	p["sessionCookies"] = []string{"lsc_private"}
	p["varyValues"] = []map[string]interface{}{{"value": "ismobile", "if": phone}}
	p["personal"] = "Cookie(`joomla_user_state`, `logged_in`) || CookieRegexp(`_lscache_vary`, `login`)"
	p["purgeAllTag"] = siteTag
	// "Remember me" logs a visitor in only if the request reaches Joomla.
	p["bypass"] = "HeaderRegexp(`Cookie`, `joomla_remember_me`) && !HeaderRegexp(`Cookie`, `_lscache_vary`)"
	return p
}

func openCart() map[string]interface{} {
	p := cmsDefaults()
	p["storeWithoutCookies"] = true
	p["sessionCookies"] = []string{"lsc_private", "OCSESSID"}
	// No cookie tells a member from a guest, and everyone has a session after one page.
	p["personal"] = "Cookie(`OCSESSID`) || Cookie(`lsc_private`) || Cookie(`_lscache_vary`)"
	p["fillAsGuest"] = true
	// The currency outlives the vary cookie, which ends when the browser closes.
	p["varyCookies"] = []string{"currency"}
	p["purgeAllTag"] = siteTag
	p["varyValues"] = []map[string]interface{}{
		{"value": "isMobile", "if": shopPhone},
		{"value": "isSafari", "if": safari, "enabled": false},
	}
	return p
}

func mediaWiki() map[string]interface{} {
	p := cmsDefaults()
	// The extension calls members' pages public, and only Vary: Cookie keeps them apart.
	delete(p, "ignoreVary")
	p["sessionCookies"] = []string{"lsc_private"}
	p["personal"] = "Cookie(`*_session`) || Cookie(`*Session`) || Cookie(`*UserID`) || Cookie(`*Token`) || CookieRegexp(`_lscache_vary`, `Login`)"
	p["purgeAllTag"] = siteTag
	// MobileFrontend gives phones another page.
	p["varyValues"] = []map[string]interface{}{{"value": "ismobile", "if": phone}}
	return p
}
