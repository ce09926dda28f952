package host

import (
	"context"
	"reflect"
)

// Impersonal returns a new context with only what later routers match on: the host and the routed path.
// Unlike Detach it keeps nothing of the request alive, and has no connection that a visitor logged in on.
func Impersonal(parent context.Context) context.Context {
	ctx := context.Background()
	links := valuesOf(parent)
	for i := len(links) - 1; i >= 0; i-- {
		key, value := links[i].Field(1).Elem(), links[i].Field(2).Elem()
		same := reflect.New(key.Type()).Elem()
		if key.Kind() == reflect.String && (key.String() == "canonical" || key.String() == "flatten") {
			same.SetString(key.String())
		} else if key.Type().Name() != "RoutingPathContextKey" {
			continue
		}
		if value.Kind() == reflect.String {
			ctx = context.WithValue(ctx, same.Interface(), value.String())
		}
	}
	return ctx
}
