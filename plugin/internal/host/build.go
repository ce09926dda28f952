package host

import (
	"runtime"
	"strings"
)

// This file says which plugin this is.

// Version is raised by hand for a release, since Traefik loads the source and no linker can stamp it.
const Version = "0.3.0"

// Yaegi v2 answers a direct call of runtime.Callers with made-up frames that look compiled. A call through a
// variable gets the real ones.
var realCallers = runtime.Callers

// runner is the function that really runs the plugin's code: its own, or one of an interpreter.
var runner = findRunner()

// Limited is true under Yaegi v2, which bounds a plugin's goroutines and memory.
var Limited = strings.Contains(runner, "/yaegi/v2/")

func findRunner() string {
	counters := make([]uintptr, 16)
	frames := runtime.CallersFrames(counters[:realCallers(1, counters)])
	for {
		frame, more := frames.Next()
		if !more || !strings.HasPrefix(frame.Function, "reflect.") && !strings.HasPrefix(frame.Function, "runtime.") {
			return frame.Function
		}
	}
}

// BuildKind returns "compiled" or "interpreted".
func BuildKind() string {
	if strings.HasSuffix(runner, "/host.findRunner") {
		return "compiled"
	}
	return "interpreted"
}
