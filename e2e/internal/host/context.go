package host

import (
	"context"
	"fmt"
)

// The values in contexts have the names and shapes of Traefik's, which is all that a plugin can know them by.

type (
	key       string
	loggerKey struct{}
)

// RoutingPathContextKey keys the path that the routers' rules saw.
type RoutingPathContextKey int

const (
	logDataKey     key                   = "LogDataTable"
	routingPathKey RoutingPathContextKey = 0
)

// LogData is the access log's record of a request. The proxy writes to its plain map, so a plugin
// that shares the record between goroutines has the same data race here as in Traefik.
type LogData struct {
	Core map[string]any
}

// Logger is in the context with which a middleware is built.
type Logger struct {
	context []byte // the start of each line of the log
}

func withLogger(ctx context.Context, r *router) context.Context {
	entryPoint := "web"
	if len(r.config.EntryPoints) > 0 {
		entryPoint = r.config.EntryPoints[0]
	}
	return context.WithValue(ctx, loggerKey{}, &Logger{fmt.Appendf(nil, `{"entryPointName":%q,"routerName":%q`, entryPoint, r.Name)})
}
