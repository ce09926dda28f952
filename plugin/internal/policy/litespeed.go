package policy

import (
	"net/http"
	"regexp"
	"strings"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/httpx"
)

// The protocol's response fields, as net/http spells them.
const (
	liteSpeedPrefix  = "X-Litespeed-"
	LiteSpeedControl = "X-Litespeed-Cache-Control"
	LiteSpeedTag     = "X-Litespeed-Tag"
	LiteSpeedRules   = "X-Litespeed-Rules" // the PHP shim's report of a site's .htaccess
	liteSpeedVary    = "X-Litespeed-Vary"
	liteSpeedPurge   = "X-Litespeed-Purge"
	liteSpeedPurge2  = "X-Litespeed-Purge2"
	liteSpeedCookie  = "Lsc-Cookie"
)

var esiContent = regexp.MustCompile(`(?i)\bcontent\s*=\s*("[^"]*)?\bESI/1\.0`)

// SpeaksLiteSpeed reports whether a response uses the LiteSpeed protocol.
func SpeaksLiteSpeed(header http.Header) bool {
	return len(header[LiteSpeedControl]) > 0 || len(header[LiteSpeedTag]) > 0 || len(header[liteSpeedVary]) > 0 ||
		len(header[liteSpeedPurge]) > 0 || len(header[liteSpeedPurge2]) > 0 || len(header[liteSpeedCookie]) > 0
}

// IsESI reports whether a response asks for its body to be assembled.
func IsESI(header http.Header) bool {
	if lines := header[LiteSpeedControl]; len(lines) > 0 && controlOf(lines).esi {
		return true
	}
	return len(header["Surrogate-Control"]) > 0 && surrogateESI(header)
}

func surrogateESI(header http.Header) bool {
	return esiContent.MatchString(httpx.Join(header["Surrogate-Control"]))
}

// ReloadsAfter reports whether a fragment has changed the cookies that chose its page.
func ReloadsAfter(header http.Header) bool {
	return strings.Contains(strings.ToLower(httpx.Join(header[LiteSpeedControl])), "reload-after")
}

// NoAutoFlush reports whether a response asks that its POST leave the sender's private entries alone.
func NoAutoFlush(header http.Header) bool {
	return controlOf(header[LiteSpeedControl]).noAutoFlush
}
