package config

import "strings"

// These presets stand in for the Varnish file that each application ships.

const (
	credentials = "Header(`Authorization`)"

	magentoPage = "ResponseHeader(`X-Magento-Tags`) && !ResponseHeader(`X-LiteSpeed-Cache-Control`)"
	// GraphQL answers by the headers Store, Content-Currency and Authorization, and says so in no Vary.
	magentoUncached = "PathRegexp(`(?i)/(customer|checkout|graphql)|^/(pub/)?health_check\\.php`) && " +
		"!ResponseHeader(`X-LiteSpeed-Cache-Control`)"

	// The parameters that each shop's Varnish file drops, beyond clickIdentifiers. Other sites may well give some of these names a meaning.
	magentoDropped = "mtm_* matomo_* pk_* piwik_* hsa_* gad_* mc_* trk_* snrai_* _bta_* gdffi gdfms gdftrk mkcid mkevt mkrid mkwid " +
		"_branch_match_id _ke campid ceneo_cid clickId cof customid cx dm_i ef_id pcrid redirect_log_mongo_id redirect_mongo_id " +
		"s_kwcid sb_referer_host siteurl tduid zanpid"
	shopwareDropped = "pk_campaign pk_keyword pk_kwd piwik_campaign piwik_kwd adgid adid camid chl cof cx dv ie kw kwid nk pa pixelId siteurl"

	shopwarePassed = credentials + " || PathRegexp(`^/(checkout|account|admin|api)(/|$)`)"
	// A page names the states of a visitor in which it is not to be shared, whatever personal is set to.
	shopwareUncached = shopwarePassed + " || ResponseHeader(`Sw-Dynamic-Cache-Bypass`)" +
		" || (CookieRegexp(`sw-states`, `logged-in`) && ResponseHeaderRegexp(`Sw-Invalidation-States`, `logged-in`))" +
		" || (CookieRegexp(`sw-states`, `cart-filled`) && ResponseHeaderRegexp(`Sw-Invalidation-States`, `cart-filled`))" +
		// A client may send the cookie's value as a header, which then counts instead.
		" || (Header(`Sw-Cache-Hash`) && !ResponseHeaderRegexp(`Vary`, `(?i)sw-cache-hash`))"

	// The hash of a user's rights is for the application to work out, not for a client to send.
	symfonyPassed = credentials + " || Header(`X-User-Context-Hash`)"
)

// behindVarnish takes from the CMS presets only what does not rest on a LiteSpeed plugin.
func behindVarnish() map[string]interface{} {
	p := web()
	p["maxAge"] = "7d"
	p["esi"] = map[string]interface{}{"onError": "continue"}
	return p
}

// withVarnishMode lets the magento preset serve a shop without LiteMage too. Magento then marks no
// page as ESI, and leaves it to the cache to keep its lifetime of a day from browsers.
func withVarnishMode(p map[string]interface{}) map[string]interface{} {
	p["varyCookies"] = []string{"X-Magento-Vary", "store"}
	p["noCache"] = magentoUncached
	p["browserNoStore"] = magentoPage
	p["esi"] = map[string]interface{}{"if": magentoPage + " && ResponseHeaderRegexp(`Content-Type`, `^text/`)", "onError": "continue"}
	p["dropQuery"] = append(clickIdentifiers(), strings.Fields(magentoDropped)...)
	p["sortQuery"] = true
	return p
}

func shopware() map[string]interface{} {
	p := behindVarnish()
	p["varyCookies"] = []string{"sw-cache-hash", "sw-currency", "sw-states"}
	p["storeWithoutCookies"] = true
	p["dropQuery"] = append(clickIdentifiers(), strings.Fields(shopwareDropped)...)
	p["sortQuery"] = true
	p["purgeMethods"] = []string{"BAN"}
	p["sessionCookies"] = []string{"session-*"}
	p["personal"] = "CookieRegexp(`sw-states`, `logged-in|cart-filled`)"
	p["staticFiles"] = staticFile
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
