package host

import (
	"context"
	"reflect"
	"regexp"
	"strings"
)

// This file reads what Traefik keeps in contexts. A plugin cannot import the types of their
// keys, so they are found by reflection. Each function says what it does where it finds nothing.

const (
	maxDepth = 1024
	retryKey = "retryResponseWriterContextKey"
)

var routerField = regexp.MustCompile(`"routerName":"((?:[^"\\]|\\.)*)"`)

// valuesOf returns the links of a context that hold a value, innermost first. The fields of each are
// its parent, its key and its value.
func valuesOf(ctx context.Context) []reflect.Value {
	var links []reflect.Value
	link := reflect.ValueOf(ctx)
	for depth := 0; depth < maxDepth; depth++ {
		if link.Kind() == reflect.Interface {
			link = link.Elem()
		}
		link = reflect.Indirect(link)
		if link.Kind() != reflect.Struct || link.NumField() == 0 {
			break
		}
		if link.NumField() == 3 && link.Type().Name() == "valueCtx" {
			links = append(links, link)
		}
		link = link.Field(0)
	}
	return links
}

// RoutedPath returns the path by which the first router chose the request, before any middleware
// changed it; or "". Only reserved characters are escaped in it.
func RoutedPath(ctx context.Context) string {
	path := ""
	for _, link := range valuesOf(ctx) {
		if link.Field(1).Elem().Type().Name() == "RoutingPathContextKey" && link.Field(2).Elem().Kind() == reflect.String {
			path = link.Field(2).Elem().String()
		}
	}
	return path
}

// RouterName returns the router for which Traefik builds a middleware, as its logger names it; or "".
func RouterName(ctx context.Context) string {
	for _, link := range valuesOf(ctx) {
		logger := reflect.Indirect(link.Field(2).Elem())
		if logger.Kind() == reflect.Struct && logger.Type().Name() == "Logger" {
			return routersIn(logger.FieldByName("context"))
		}
	}
	return ""
}

// routersIn gives a child router's name after those of its parents.
func routersIn(fields reflect.Value) string {
	if fields.Kind() != reflect.Slice || fields.Type().Elem().Kind() != reflect.Uint8 {
		return ""
	}
	var names []string
	for _, match := range routerField.FindAllStringSubmatch(string(fields.Bytes()), -1) {
		names = append(names, match[1])
	}
	return strings.Join(names, " ")
}

// Retries reports whether a retry middleware stands in front.
func Retries(ctx context.Context) bool {
	for _, link := range valuesOf(ctx) {
		if link.Field(1).Elem().Type().Name() == retryKey {
			return true
		}
	}
	return false
}

// Detach returns a context for a call that runs beside or after its request. It is never cancelled,
// and keeps the request's values, such as the host for child routers and the connection of an NTLM
// login. It hides the access log's record and the byte counters, which have no lock.
//
// A retry middleware in front drops the response if a call fails to connect. That is right only for a
// call that the response waits for.
func Detach(parent context.Context, awaited bool) context.Context {
	ctx := context.WithoutCancel(parent)
	for _, link := range valuesOf(parent) {
		key := link.Field(1).Elem()
		if key.Kind() == reflect.String {
			ctx = hideRecord(ctx, key, link.Field(2).Elem())
		} else if !awaited && key.Type().Name() == retryKey {
			ctx = context.WithValue(ctx, reflect.Zero(key.Type()).Interface(), false)
		}
	}
	return ctx
}

func hideRecord(ctx context.Context, key, value reflect.Value) context.Context {
	name := key.String()
	if (name != "LogDataTable" && name != "capturedData") || value.Kind() != reflect.Pointer {
		return ctx
	}
	same := reflect.New(key.Type()).Elem()
	same.SetString(name)
	if name == "LogDataTable" {
		return context.WithValue(ctx, same.Interface(), false)
	}
	// The service's metrics need counters, and start new ones when they find these unused.
	return context.WithValue(ctx, same.Interface(), reflect.New(value.Type().Elem()).Interface())
}
