package harness

import (
	"cmp"
	_ "embed"
	"net/http"
	"os"
)

//go:embed testdata/overlay/internal/host/steps.go
var stepsSource []byte

// FastPath returns the mode of the plugin's fast path. In production it starts at a URL's third request, which
// most scenarios never make, so they force it from the first hit. "off" turns it off, and "on" leaves it alone.
func FastPath() string { return cmp.Or(os.Getenv("LSCACHE_FAST_PATH"), "force") }

// PanicAt returns a request header that makes the plugin panic in a state of the visitor's or of the fetch.
func PanicAt(state string) string { return "X-Test-Step: " + state + " panic" }

// PauseAt returns a request header that holds the request at a gate when it enters a state. With the gate
// open, Reached tells how many have come that far.
func (s *Scenario) PauseAt(state string, gate *Gate) string {
	steps := NewBackend(s.t)
	steps.Handle("/", func(http.ResponseWriter, *http.Request) { gate.Wait() })
	return "X-Test-Step: " + state + " " + steps.URL
}
