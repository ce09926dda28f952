package dialect

import (
	"go/build"
	"os"
	"path"
	"regexp"
	"strings"
	"testing"
)

// layers reads the table of docs/engine.md, whose first row is the top, so that the manual cannot drift from the code.
func layers(t *testing.T) map[string]int {
	t.Helper()
	manual, err := os.ReadFile("../../../docs/engine.md")
	if err != nil {
		t.Fatal(err)
	}
	_, table, _ := strings.Cut(string(manual), "## Layers")
	table, _, _ = strings.Cut(table, "\n## ")
	depth := map[string]int{}
	for i, row := range regexp.MustCompile(`(?m)^\| [^|]* \| ([^|]*) \|$`).FindAllStringSubmatch(table, -1) {
		for _, name := range regexp.MustCompile("`(\\w+)`").FindAllStringSubmatch(row[1], -1) {
			depth[name[1]] = i
		}
	}
	return depth
}

func TestNoPackageImportsFromAHigherLayer(t *testing.T) {
	depth := layers(t)
	for importPath, folder := range newToolchain(t).folders {
		name := path.Base(importPath)
		if !strings.HasPrefix(importPath, pluginPath+"/internal/") || name == "dialect" {
			continue
		}
		own, listed := depth[name]
		if !listed {
			t.Errorf("docs/engine.md gives package %s no layer", name)
			continue
		}
		contents, err := build.ImportDir(folder, 0)
		if err != nil {
			t.Fatal(err)
		}
		for _, imported := range contents.Imports {
			if other := path.Base(imported); strings.HasPrefix(imported, pluginPath+"/internal/") && depth[other] < own {
				t.Errorf("%s imports %s, which is in a higher layer", name, other)
			}
		}
	}
}
