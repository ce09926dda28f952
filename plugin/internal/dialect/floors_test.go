package dialect

import (
	"go/build"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"
)

// floors reads the table of docs/engine.md, so that the manual cannot drift from the code.
func floors(t *testing.T) map[string]int {
	t.Helper()
	manual, err := os.ReadFile("../../../docs/engine.md")
	if err != nil {
		t.Fatal(err)
	}
	floor := map[string]int{}
	for _, row := range regexp.MustCompile(`(?m)^\| (\d+) \| ([^|]*) \|`).FindAllStringSubmatch(string(manual), -1) {
		height, _ := strconv.Atoi(row[1])
		for _, name := range regexp.MustCompile("`(\\w+)`").FindAllStringSubmatch(row[2], -1) {
			floor[name[1]] = height
		}
	}
	return floor
}

func TestPackagesImportOnlyFromLowerFloors(t *testing.T) {
	floor := floors(t)
	for importPath, folder := range newToolchain(t).folders {
		name := path.Base(importPath)
		height, listed := floor[name]
		if !listed {
			t.Errorf("docs/engine.md gives package %s no floor", name)
			continue
		}
		contents, err := build.ImportDir(folder, 0)
		if err != nil {
			t.Fatal(err)
		}
		for _, imported := range contents.Imports {
			if other := path.Base(imported); strings.HasPrefix(imported, pluginPath) && floor[other] >= height {
				t.Errorf("%s, on floor %d, imports %s, on floor %d", name, height, other, floor[other])
			}
		}
	}
}

func sourcesOf(t *testing.T, pattern string) map[string]string {
	t.Helper()
	names, err := filepath.Glob(pattern)
	if err != nil || len(names) == 0 {
		t.Fatalf("%s: %d files, %v", pattern, len(names), err)
	}
	sources := map[string]string{}
	for _, name := range names {
		text, err := os.ReadFile(name)
		if err != nil {
			t.Fatal(err)
		}
		if !strings.HasSuffix(name, "_test.go") {
			sources[name] = string(text)
		}
	}
	return sources
}

func TestFrontDoorIsSmall(t *testing.T) {
	lines := 0
	for _, text := range sourcesOf(t, "../../*.go") {
		lines += strings.Count(text, "\n")
	}
	if lines >= 600 {
		t.Errorf("plugin/ itself has %d lines", lines)
	}
}

// The manager, the key-value store and purge requests are endpoints of the cache's own, with no backend behind them.
func TestOnePackageWritesResponsesAndOneMakesKeys(t *testing.T) {
	for form, allowed := range map[string]string{
		`\brw\.(Write|WriteHeader|Header)\(|http\.Error\(|NewResponseController\(`: "reply manager kv purging",
		`\bkey\.(Origin|Custom|OfValue)\(|\.Origin \+`:                             "request memory/probe.go",
	} {
		for name, text := range sourcesOf(t, "../*/*.go") {
			file := strings.TrimPrefix(filepath.ToSlash(name), "../")
			words := " " + allowed + " "
			if regexp.MustCompile(form).MatchString(text) && !strings.Contains(words, " "+path.Dir(file)+" ") && !strings.Contains(words, " "+file+" ") {
				t.Errorf("%s does what only these may: %s", file, allowed)
			}
		}
	}
}
