//go:build ignore

// build.sh puts this file beside Traefik's main function.
package main

import (
	"reflect"

	"github.com/rs/zerolog/log"
	"github.com/traefik/yaegi/stdlib"

	"github.com/traefik-lscache/traefik-lscache/plugin"
)

// Traefik hands this table to its interpreter, which then finds the plugin there and reads no source.
func init() {
	stdlib.Symbols["github.com/traefik-lscache/traefik-lscache/plugin/plugin"] = map[string]reflect.Value{
		"CreateConfig": reflect.ValueOf(plugin.CreateConfig),
		"New":          reflect.ValueOf(plugin.New),
	}
	plugin.LogTo(
		func(line string) { log.Error().Str("plugin", "lscache").Msg(line) },
		func(line string) { log.Debug().Str("plugin", "lscache").Msg(line) })
}
