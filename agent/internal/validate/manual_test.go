package validate

import (
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"

	"github.com/traefik-lscache/traefik-lscache/plugin/check"
)

const root = "../../.."

var codeBlock = regexp.MustCompile("(?ms)^( *)```(yaml|toml)\n(.*?)^ *```")

// asFile puts a block that shows bare settings into a middleware, and leaves any other as it is.
// One known key makes it settings, so that a wrong key beside it is found.
func asFile(block string) string {
	var settings map[string]any
	if yaml.Unmarshal([]byte(block), &settings) != nil {
		return block
	}
	for key := range settings {
		if !strings.Contains(strings.Join(check.Settings(map[string]any{key: ""}).Mistakes, ""), "unknown key") {
			return "http:\n middlewares:\n  cache:\n   plugin:\n    lscache:\n      " + strings.ReplaceAll(block, "\n", "\n      ")
		}
	}
	if settings["plugin"] != nil || settings[pluginName] != nil {
		return asFile(regexp.MustCompile(`(?m)^ *(plugin|lscache):.*\n`).ReplaceAllString(block, ""))
	}
	return block
}

func TestEveryConfigurationInTheManualAndInDeployPasses(t *testing.T) {
	checked := 0
	judge := func(name, content string, allowed string) {
		set := &Set{Env: someVariables}
		set.Add(name, strings.NewReader(content))
		report := set.Check()
		checked += len(report.Middlewares)
		for _, f := range report.Findings {
			if f.Level != Note && f.Level != allowed {
				t.Errorf("%s: %s: %s: %s\n%s", f.Level, f.File, f.Key, f.Message, content)
			}
		}
	}
	for _, top := range []string{"README.md", "docs", "deploy"} {
		err := filepath.WalkDir(filepath.Join(root, top), func(path string, _ fs.DirEntry, err error) error {
			if err != nil || (!IsConfiguration(path) && filepath.Ext(path) != ".md") {
				return err
			}
			data, err := os.ReadFile(path)
			if IsConfiguration(path) {
				judge(path, string(data), "")
			}
			for _, block := range codeBlock.FindAllStringSubmatch(string(data), -1) {
				// A page may show force, in order to explain it.
				judge(path+"."+block[2], asFile(strings.ReplaceAll("\n"+block[3], "\n"+block[1], "\n")), Warning)
			}
			return err
		})
		if err != nil {
			t.Fatal(err)
		}
	}
	if checked < 15 {
		t.Errorf("found only %d middlewares", checked)
	}
}
