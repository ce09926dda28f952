// Package fetch gets a response from the backend, and stores or relays it.
package fetch
