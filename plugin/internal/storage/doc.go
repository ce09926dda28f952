// Package storage keeps and finds entries, in the memory tier and at the agent. It looks them up, puts and
// refreshes them, and opens their bodies.
package storage
