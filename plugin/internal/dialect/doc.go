// Package dialect holds only tests. They keep the plugin to the part of Go that Traefik's
// interpreter, Yaegi 0.16, runs correctly.
package dialect
