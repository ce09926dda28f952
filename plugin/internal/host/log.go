package host

import (
	"fmt"
	"log"
	"strconv"
	"sync"
	"time"
)

// This file writes to Traefik's log, which takes a plugin's stderr at ERROR and its stdout at DEBUG.

const (
	period     = 10 * time.Second
	perPeriod  = 3
	maxMessage = 1000
)

// allowance limits the messages of one format, so that a frequent one cannot hide the others.
type allowance struct {
	since time.Time
	used  int
}

var (
	logLock    sync.Mutex
	allowances = map[string]*allowance{}
)

// The interpreter routes the standard logger and fmt.Println to Traefik's logger. What goes to os.Stdout
// or os.Stderr would bypass its level and its format.
var (
	writeError = func(line string) { log.Print(line) }
	writeDebug = func(line string) { fmt.Println(line) }
)

// RedirectLog sends the lines elsewhere. It must come before the first of them.
func RedirectLog(errors, debug func(line string)) {
	writeError = errors
	writeDebug = debug
}

// Errorf reports something that an operator should look at. The format must be a constant.
func Errorf(format string, args ...interface{}) {
	if allowed(format) {
		writeError(logLine(fmt.Sprintf(format, args...)))
	}
}

// Debugf reports a change of state. The format must be a constant.
func Debugf(format string, args ...interface{}) {
	if allowed(format) {
		writeDebug(logLine(fmt.Sprintf(format, args...)))
	}
}

func allowed(format string) bool {
	logLock.Lock()
	defer logLock.Unlock()
	a := allowances[format]
	if a == nil || time.Since(a.since) > period {
		a = &allowance{since: time.Now()}
		allowances[format] = a
	}
	a.used++
	return a.used <= perPeriod
}

// logLine escapes control characters, because messages hold text from clients and backends.
func logLine(message string) string {
	if len(message) > maxMessage {
		message = message[:maxMessage] + "..."
	}
	quoted := strconv.Quote(message)
	return "lscache: " + quoted[1:len(quoted)-1]
}
