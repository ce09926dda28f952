// Package admin serves the requests that are for the cache itself: the manager API and the key-value store.
package admin
