// Package host is all that the plugin takes from the process around it: goroutines and timers that are safe
// under the interpreter, the clock, the log, and what Traefik keeps in contexts.
package host
