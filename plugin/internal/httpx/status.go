// Package httpx reads the syntax of HTTP: header fields, dates, cookies and ranges.
package httpx

import "net/http"

// StatusCancelled is Traefik's answer when the client, or the cache, has cancelled the request.
const StatusCancelled = 499

// IsRedirect reports whether a status sends its client to another URL.
func IsRedirect(status int) bool {
	return status >= http.StatusMultipleChoices && status < http.StatusBadRequest && status != http.StatusNotModified
}
