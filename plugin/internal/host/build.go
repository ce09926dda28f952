package host

import (
	"runtime"
	"strings"
)

// This file says which plugin this is.

// Version is raised by hand for a release, since Traefik loads the source and no linker can stamp it.
const Version = "0.2.0"

// BuildKind returns "compiled" or "interpreted".
func BuildKind() string {
	// To the runtime, interpreted code is a function of the interpreter.
	counter, _, _, _ := runtime.Caller(0)
	if function := runtime.FuncForPC(counter); function != nil && strings.HasSuffix(function.Name(), "/host.BuildKind") {
		return "compiled"
	}
	return "interpreted"
}
