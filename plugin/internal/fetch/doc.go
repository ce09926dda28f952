// Package fetch gets a response from the backend, and stores it or relays it.
//
// A Fetch owns everything that is held on behalf of other requests: the cache lock, the agent's claim, a
// place in the queue and the slots. New is its one constructor. Whoever has it defers Close, which gives
// back what is still held, so that no panic or early return can leak any of it. states.go lists its states.
package fetch
