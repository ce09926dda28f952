package config

// These presets stand in for the Varnish file that each application ships.

const (
	credentials = "Header(`Authorization`)"

	magentoPage = "ResponseHeader(`X-Magento-Tags`) && !ResponseHeader(`X-LiteSpeed-Cache-Control`)"
	// GraphQL answers by the headers Store, Content-Currency and Authorization, and says so in no Vary.
	magentoUncached = "PathRegexp(`(?i)/(customer|checkout|graphql)|^/(pub/)?health_check\\.php`) && " +
		"!ResponseHeader(`X-LiteSpeed-Cache-Control`)"

	shopwarePassed = credentials + " || PathRegexp(`^/(checkout|account|admin|api)(/|$)`)"
	// Shopware sets these for whoever is logged in or has a cart.
	shopwareCustomer = "Cookie(`sw-cache-hash`) || CookieRegexp(`sw-states`, `logged-in|cart-filled`)"
	// A page names the states of a visitor in which it is not to be shared, whatever personal is set to.
	shopwareUncached = shopwarePassed + " || ResponseHeader(`Sw-Dynamic-Cache-Bypass`)" +
		" || (CookieRegexp(`sw-states`, `logged-in`) && ResponseHeaderRegexp(`Sw-Invalidation-States`, `logged-in`))" +
		" || (CookieRegexp(`sw-states`, `cart-filled`) && ResponseHeaderRegexp(`Sw-Invalidation-States`, `cart-filled`))" +
		// A client may send the cookie's value as a header, which then counts instead.
		" || (Header(`Sw-Cache-Hash`) && !ResponseHeaderRegexp(`Vary`, `(?i)sw-cache-hash`))"

	// Symfony's session cookie can have any name, so any but those of analytics may be it.
	symfonyPassed = credentials + " || Header(`X-User-Context-Hash`) || (Header(`Cookie`) && " +
		"!HeaderRegexp(`Cookie`, `^(\\s*(_ga|_gid|_gat|_gcl|_fbp|_fbc|_pk|__utm[a-z])(_[-.\\w]*)?=[^;]*(;|$))*\\s*$`))"
)

// behindVarnish takes from the CMS presets only what does not rest on a LiteSpeed plugin.
func behindVarnish() map[string]interface{} {
	all := cmsDefaults()
	p := map[string]interface{}{}
	for _, key := range []string{"maxAge", "stripCookies", "dropQuery", "tokenHeaders"} {
		p[key] = all[key]
	}
	return p
}

// withVarnishMode lets the magento preset serve a shop without LiteMage too. Magento then marks no
// page as ESI, and leaves it to the cache to keep its lifetime of a day from browsers.
func withVarnishMode(p map[string]interface{}) map[string]interface{} {
	p["varyCookies"] = []string{"X-Magento-Vary"}
	p["noCache"] = magentoUncached
	p["browserNoStore"] = magentoPage
	p["esi"] = map[string]interface{}{"if": magentoPage + " && ResponseHeaderRegexp(`Content-Type`, `^text/`)"}
	return p
}

func shopware() map[string]interface{} {
	p := behindVarnish()
	p["varyCookies"] = []string{"sw-cache-hash", "sw-currency", "sw-states"}
	p["storeWithoutCookies"] = true
	p["sortQuery"] = true
	p["personal"] = shopwareCustomer
	p["bypass"] = shopwarePassed
	p["noCache"] = shopwareUncached
	p["browserNoStore"] = "!PathRegexp(`^/(theme|media|thumbnail|bundles|store-api)/`)"
	return p
}

func symfony() map[string]interface{} {
	p := behindVarnish()
	p["purgeMethods"] = []string{"BAN", "PURGEKEYS", "PURGETAGS"}
	p["bypass"] = symfonyPassed
	p["noCache"] = symfonyPassed
	return p
}
