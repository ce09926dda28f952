// This file replaces the plugin's own in scenarios. A request with "X-Test-Step: STATE ACTION" is disturbed
// when it enters that state. The action is the word panic, or a URL to fetch, which a scenario can hold.

package host

import (
	"net/http"
	"strings"
)

var OnStep = disturb

func disturb(state string, req *http.Request) {
	lines := req.Header["X-Test-Step"]
	if len(lines) == 0 {
		return
	}
	wanted, action, _ := strings.Cut(lines[0], " ")
	if wanted != state {
		return
	}
	if action == "panic" {
		panic("injected fault")
	}
	if response, err := http.Get(action); err == nil {
		_ = response.Body.Close()
	}
}
