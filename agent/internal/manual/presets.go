package main

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/traefik-lscache/traefik-lscache/plugin/check"
)

// longValue is the length from which a value is printed only for the first preset that has it.
const longValue = 60

func writePresets(p *page) {
	p.block("# Presets")
	p.block("A preset is a set of ordinary [settings](settings.md) that suits one kind of application. This page lists what each one sets.\n" +
		"You do not need to read it to use one: the guides for [any application](../guides/applications.md), [WordPress](../guides/wordpress.md),\n" +
		"[other CMSs and shops](../guides/cms.md) and [applications that expect Varnish](../guides/migrating.md) say which to choose.\n" +
		"You can [change or extend each value](configuration.md#changing-what-a-preset-sets).")
	presets := check.Presets()
	// The two that most readers want come first, and so are the ones that the others refer to.
	names := []string{"web", "wordpress"}
	for _, name := range slices.Sorted(maps.Keys(presets)) {
		if !slices.Contains(names, name) {
			names = append(names, name)
		}
	}
	firstWith := map[[2]string]string{}
	for _, name := range names {
		p.block("## " + name)
		p.table("Setting", "Value")
		for _, row := range flatten("", presets[name]) {
			if first, seen := firstWith[row]; seen && len(row[1]) >= longValue {
				p.row(code(row[0]), fmt.Sprintf("as in [%s](#%[1]s)", first))
				continue
			}
			firstWith[row] = name
			p.row(code(row[0]), code(row[1]))
		}
	}
}

// flatten turns a tree of settings into pairs of a name and a value, as Docker labels have them.
func flatten(name string, value any) [][2]string {
	var rows [][2]string
	switch value := value.(type) {
	case map[string]any:
		for _, key := range slices.Sorted(maps.Keys(value)) {
			rows = append(rows, flatten(strings.TrimPrefix(name+"."+key, "."), value[key])...)
		}
	case []map[string]any:
		for i, item := range value {
			rows = append(rows, flatten(fmt.Sprint(name, ".", i), item)...)
		}
	case []string:
		rows = append(rows, [2]string{name, strings.Join(value, ", ")})
	default:
		rows = append(rows, [2]string{name, fmt.Sprint(value)})
	}
	return rows
}
