// Package build says which plugin this is.
package build

import (
	"runtime"
	"strings"
)

// Version is raised by hand for a release, since Traefik loads the source and no linker can stamp it.
const Version = "0.2.0"

// Kind returns "compiled" or "interpreted".
func Kind() string {
	// To the runtime, interpreted code is a function of the interpreter.
	counter, _, _, _ := runtime.Caller(0)
	if function := runtime.FuncForPC(counter); function != nil && strings.HasSuffix(function.Name(), "/build.Kind") {
		return "compiled"
	}
	return "interpreted"
}
