// Package ext fills Traefik's extension point, whose own module is not published.
package ext

// HTTP would add fields to the dynamic HTTP configuration.
type HTTP struct{}

// Router would add fields to a router.
type Router struct{}
