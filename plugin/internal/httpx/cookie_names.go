package httpx

import (
	"regexp"
	"strings"
)

const unnamed = "(unnamed)"

// A name that is long, or has other characters, is likely to hold a value. These are also safe in a header.
var plainName = regexp.MustCompile(`^[-\w.$%*+:@\[\]~|]{1,96}$`)

// ShownName returns a visitor's name for a cookie or a header as an operator may see it.
func ShownName(name string) string {
	if !plainName.MatchString(name) {
		return unnamed
	}
	return name
}

// ShownCookieName is ShownName for a cookie's "name=value". A cookie without = is all value, and so may
// be one that ends in the padding of Base64.
func ShownCookieName(pair string) string {
	name, value, found := strings.Cut(pair, "=")
	name = strings.TrimSpace(name)
	if !found || (len(name) > 16 && strings.Trim(value, "= ") == "") {
		return unnamed
	}
	return ShownName(name)
}
