// Package preset holds the defaults for each CMS. They stand in for the rewrite rules that the CMS's
// LiteSpeed plugin writes to .htaccess, which a proxy never sees.
package preset

// Preset is a set of ordinary settings, written as an operator would type them.
// An empty field leaves the general default, and the operator's own value replaces a field whole.
type Preset struct {
	MaxAge              string
	Bypass              string
	StripCookies        []string
	VaryCookies         []string
	SessionCookies      []string
	DropQuery           []string
	IgnoreVary          []string
	VaryValues          []VaryValue
	BackendHeaders      []Header
	StoreWithoutCookies bool
}

// VaryValue labels the requests that match the condition If.
type VaryValue struct {
	Value string
	If    string
}

// Header is a request header for the backend.
type Header struct {
	Name  string
	Value string
}

// Names lists the presets.
func Names() []string {
	return []string{"drupal", "joomla", "magento", "opencart", "prestashop", "wordpress"}
}

// Lookup returns a new copy of the preset with this lower-case name, or nil if there is none.
func Lookup(name string) *Preset {
	switch name {
	case "drupal":
		return drupal()
	case "joomla":
		return joomla()
	case "magento":
		return magento()
	case "opencart":
		return openCart()
	case "prestashop":
		return prestaShop()
	case "wordpress", "woocommerce":
		return wordPress()
	}
	return nil
}
