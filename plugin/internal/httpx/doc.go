// Package httpx reads the syntax of HTTP: header fields, dates, cookies and ranges.
package httpx

// StatusCancelled is Traefik's answer when the client, or the cache, has cancelled the request.
const StatusCancelled = 499
