package config

// This file holds the defaults for each CMS. They stand in for the rewrite rules that the CMS's
// LiteSpeed plugin writes to .htaccess, which a proxy never sees.

// PresetNames lists the presets.
func PresetNames() []string {
	return []string{"drupal", "joomla", "laravel", "magento", "mediawiki", "opencart", "prestashop", "shopware", "symfony", "web", "wordpress"}
}

// presetNamed returns a new copy of the preset with this lower-case name, or nil if there is none.
// A preset is a tree of ordinary settings, as an operator would type them.
func presetNamed(name string) map[string]interface{} {
	switch name {
	case "drupal":
		return drupal()
	case "joomla":
		return joomla()
	case "laravel":
		return laravel()
	case "magento":
		return withVarnishMode(magento())
	case "mediawiki":
		return mediaWiki()
	case "opencart":
		return openCart()
	case "prestashop":
		return prestaShop()
	case "shopware":
		return shopware()
	case "symfony", "api-platform":
		return symfony()
	case "web":
		return web()
	case "wordpress", "woocommerce":
		return wordPress()
	}
	return nil
}
