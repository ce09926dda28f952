package policy

import (
	"net/http"
	"strings"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/httpx"
)

const accelExpires = "X-Accel-Expires"

// generalControl returns the directives of Cache-Control, unless X-Accel-Expires speaks first.
//
// That is nginx's field: a number of seconds, "@" and a Unix time, or 0 for "do not store". As in nginx, a
// malformed value is ignored, and a lifetime overrules no-cache and no-store, which are then meant for
// browsers. Unlike in nginx, it never overrules private.
func generalControl(header http.Header) *control {
	cacheControl := backendControl(header)
	if len(header[accelExpires]) == 0 || cacheControl.private {
		return cacheControl
	}
	text := httpx.Trim(header[accelExpires][0])
	millis := httpx.Millis(text)
	absolute := strings.HasPrefix(text, "@")
	if absolute {
		millis = unixMillis(text[1:])
	}
	if millis < 0 {
		return cacheControl
	}
	c := newControl()
	c.targeted = true
	c.noStore = millis == 0
	if absolute {
		c.expiresAt = millis
	} else {
		c.maxAge = millis
	}
	// The field names only a lifetime, so Cache-Control still says who may have the response, and how stale.
	c.public = cacheControl.public
	c.proxyRevalidate = cacheControl.mustRevalidate || cacheControl.proxyRevalidate
	c.staleWhileRevalidate = cacheControl.staleWhileRevalidate
	c.staleIfError = cacheControl.staleIfError
	return c
}

// unixMillis reads a time in seconds, or returns -1.
func unixMillis(text string) int64 {
	const latest = 1 << 40 // any later one is as good as this, and would overflow
	seconds := httpx.Number(text)
	if seconds < 0 {
		return -1
	}
	if seconds > latest {
		seconds = latest
	}
	return seconds * 1000
}
