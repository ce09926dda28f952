package config

import (
	"sort"
	"strings"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/spelling"
)

// foreignKeys points from the names that other caches use, folded, to ours.
var foreignKeys = map[string]string{
	"datasize":                     "memory",
	"ttl":                          "defaultTtl",
	"slice":                        "sliceSize",
	"manager.uri":                  "path",
	"backgroundFill.config":        "criteriaFile",
	"backgroundFill.cacherangereq": "cacheRangeRequests",
	"rules.match":                  "if",
	"rules.rule":                   "if",
	"rules.when":                   "if",
	"rules.condition":              "if",
	"rules.status":                 "code",
	"rules.nosql":                  "kv",
	"rules.maxage":                 "ttl",
}

// nearestKey suggests a key for one that the section does not have. A top-level key that belongs
// in a section is the likelier mistake than a misspelling.
func nearestKey(kind, key string) string {
	folded := spelling.Fold(key)
	if ours := foreignKeys[join(kind, folded)]; ours != "" {
		return ours
	}
	if kind == "" {
		for _, nested := range nestedKeys() {
			_, inner, _ := strings.Cut(nested, ".")
			if spelling.Fold(inner) == folded || spelling.Fold(strings.ReplaceAll(nested, ".", "")) == folded {
				return nested
			}
		}
	}
	return spelling.Nearest(key, sectionKeys[kind])
}

func nestedKeys() []string {
	var nested []string
	for kind, keys := range sectionKeys {
		for _, key := range keys {
			if kind != "" && key != "enabled" {
				nested = append(nested, join(kind, key))
			}
		}
	}
	sort.Strings(nested)
	return nested
}

func join(path, key string) string {
	if path == "" {
		return key
	}
	return path + "." + key
}
