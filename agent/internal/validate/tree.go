package validate

import (
	"fmt"
	"maps"
	"slices"
	"strings"
)

// These read a decoded document leniently: what has another shape counts as absent.

func mapping(value any) map[string]any {
	switch typed := value.(type) {
	case map[string]any:
		return typed
	case map[any]any:
		converted := map[string]any{}
		for key, item := range typed {
			converted[fmt.Sprint(key)] = item
		}
		return converted
	}
	return nil
}

func keys[V any](fields map[string]V) []string { return slices.Sorted(maps.Keys(fields)) }

// field follows a path of keys in any case, as Traefik does.
func field(value any, path ...string) any {
	for _, name := range path {
		fields := mapping(value)
		value = nil
		for _, key := range keys(fields) {
			if strings.EqualFold(key, name) {
				value = fields[key]
			}
		}
	}
	return value
}

func section(value any, path ...string) map[string]any { return mapping(field(value, path...)) }

func text(value any, path ...string) string {
	if value = field(value, path...); value == nil {
		return ""
	}
	return fmt.Sprint(value)
}

func list(value any, path ...string) []any {
	switch typed := field(value, path...).(type) {
	case []any:
		return typed
	case []map[string]any:
		items := make([]any, len(typed))
		for i, item := range typed {
			items[i] = item
		}
		return items
	}
	return nil
}

// words reads a list, or a text with commas.
func words(value any, path ...string) []string {
	items := list(value, path...)
	if items == nil {
		items = []any{field(value, path...)}
	}
	var found []string
	for _, item := range items {
		for word := range strings.SplitSeq(text(item), ",") {
			if word = strings.TrimSpace(word); word != "" {
				found = append(found, word)
			}
		}
	}
	return found
}

// pathTo returns the keys that lead to a section with one of the names, or "".
func pathTo(value any, names []string) string {
	for _, item := range list(value) {
		if path := pathTo(item, names); path != "" {
			return path
		}
	}
	fields := mapping(value)
	for _, key := range keys(fields) {
		if slices.Contains(names, key) && mapping(fields[key]) != nil {
			return key
		}
		if path := pathTo(fields[key], names); path != "" {
			return key + "." + path
		}
	}
	return ""
}
