package dialect

import (
	"go/ast"
	"go/build"
	"go/importer"
	"go/parser"
	"go/token"
	"go/types"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
)

// toolchain type-checks sources against compiled imports.
type toolchain struct {
	files    *token.FileSet
	importer types.Importer
	folders  map[string]string // of the plugin's packages, by import path
	recent   map[string]bool   // "package.Symbol", for what is newer than Go 1.22
}

func goCommand(t *testing.T, arguments ...string) string {
	t.Helper()
	command := exec.CommandContext(t.Context(), "go", arguments...)
	command.Stderr = os.Stderr
	output, err := command.Output()
	if err != nil {
		t.Fatalf("go %s: %v", strings.Join(arguments, " "), err)
	}
	return strings.TrimSpace(string(output))
}

func newToolchain(t *testing.T) *toolchain {
	t.Helper()
	tools := &toolchain{files: token.NewFileSet(), folders: map[string]string{}, recent: recentSymbols(t)}
	exports := map[string]string{}
	listing := goCommand(t, "list", "-export", "-deps", "-f", "{{.ImportPath}}\t{{.Export}}\t{{.Dir}}", pluginPath+"/...")
	for line := range strings.SplitSeq(listing, "\n") {
		fields := strings.Split(line, "\t")
		exports[fields[0]] = fields[1]
		if strings.HasPrefix(fields[0], pluginPath) {
			tools.folders[fields[0]] = fields[2]
		}
	}
	tools.importer = importer.ForCompiler(tools.files, "gc", func(path string) (io.ReadCloser, error) {
		return os.Open(exports[path])
	})
	return tools
}

// recentSymbols reads Go's own record of what each release added. A toolchain that the go command
// downloaded has none, and then only the scenarios catch such a symbol.
func recentSymbols(t *testing.T) map[string]bool {
	t.Helper()
	addition := regexp.MustCompile(`(?m)^pkg (\S+), (?:(?:func|var|const) (\w+)|type (\w+) (?:struct|interface) [#{]|type (\w+) \w+ #)`)
	records, _ := filepath.Glob(filepath.Join(goCommand(t, "env", "GOROOT"), "api", "go1.[2-9][0-9].txt"))
	recent := map[string]bool{}
	for _, record := range records {
		if filepath.Base(record) <= "go1.22.txt" {
			continue
		}
		text, err := os.ReadFile(record)
		if err != nil {
			t.Fatal(err)
		}
		for _, match := range addition.FindAllStringSubmatch(string(text), -1) {
			recent[match[1]+"."+match[2]+match[3]+match[4]] = true
		}
	}
	return recent
}

// check type-checks as Go 1.20, which rules out min, max, clear and ranges over integers.
func (tools *toolchain) check(path string, sources []*ast.File) []string {
	c := &checker{files: tools.files, path: path, info: &types.Info{
		Defs: map[*ast.Ident]types.Object{}, Uses: map[*ast.Ident]types.Object{}, Instances: map[*ast.Ident]types.Instance{},
	}}
	config := types.Config{GoVersion: "go1.20", Importer: tools.importer, Error: func(err error) {
		c.findings = append(c.findings, err.Error())
	}}
	_, _ = config.Check(path, tools.files, sources, c.info)
	for _, source := range sources {
		ast.Inspect(source, c.visit)
	}
	c.checkGenerics()
	c.checkSymbols(tools.recent)
	slices.Sort(c.findings)
	return c.findings
}

func (tools *toolchain) parse(t *testing.T, name string, source any) *ast.File {
	t.Helper()
	file, err := parser.ParseFile(tools.files, name, source, 0)
	if err != nil {
		t.Fatal(err)
	}
	return file
}

func TestPluginKeepsToWhatTheInterpreterRuns(t *testing.T) {
	tools := newToolchain(t)
	if tools.folders[pluginPath] == "" {
		t.Fatal("the plugin's package was not found")
	}
	for path, folder := range tools.folders {
		contents, err := build.ImportDir(folder, 0)
		if err != nil {
			t.Fatal(err)
		}
		var sources []*ast.File
		for _, name := range contents.GoFiles {
			sources = append(sources, tools.parse(t, filepath.Join(folder, name), nil))
		}
		for _, finding := range tools.check(path, sources) {
			t.Error(finding)
		}
	}
}

func TestEachFormIsCaught(t *testing.T) {
	tools := newToolchain(t)
	samples := map[string]string{
		`func f(a, b int) { a, b = b, a }`:                                        "several values",
		`func f(a int) { b, c := a, []int{}; _, _ = b, c }`:                       "stay zero",
		`func f(c chan int) { var a, b = 1, <-c; _ = a + b }`:                     "stay zero",
		`type a struct{ next *a }`:                                                "a refers to itself",
		`type a struct{ b map[int]b }; type b struct{ f func([]*a) }`:             "b refers to itself",
		`func f(c chan int) int { return <-c }`:                                   "receive into a variable",
		`func f(a, b bool) { switch { case a, b: } }`:                             "only the first condition",
		`var f = func(string) {}`:                                                 "without names",
		`func f() { select {} }`:                                                  "select",
		`func f() { go f() }`:                                                     "host.Go",
		`func f() { g := func() {}; defer g() }`:                                  "func variable",
		`func f(s struct{ g func() }) { defer s.g() }`:                            "func variable",
		`func f() (n int) { return }`:                                             "named results",
		`func f(m map[int]int) { for k, _ := range m { _ = k } }`:                 "blank value",
		`func f(s []int) { for _, v := range s { _ = func() int { return v } } }`: "literal in a loop",
		`func f() { for { _ = func() {} } }`:                                      "literal in a loop",
		`func f(a int) int { return min(a, 1) }`:                                  "go1.21",
		`func f(m map[int]int) { clear(m) }`:                                      "go1.21",
		`func f() { for range 3 {} }`:                                             "go1.22",
		`func f[T any](T) {}`:                                                     "generics",
		`import "sync/atomic"; var p atomic.Pointer[int]`:                         "generics",
		`import _ "google.golang.org/grpc"`:                                       "outside the standard library",
		`import _ "unsafe"`:                                                       "not available",
		`import _ "` + strings.TrimSuffix(pluginPath, "plugin") + `agent"`:        "outside the standard library",
	}
	if len(tools.recent) > 0 {
		samples[`import "net/http"; var p http.Protocols`] = "newer than Go 1.22"
	}
	for source, want := range samples {
		findings := tools.check("sample", []*ast.File{tools.parse(t, "sample.go", "package sample; "+source)})
		if !strings.Contains(strings.Join(findings, "\n"), want) {
			t.Errorf("%s: got %q, want a finding with %q", source, findings, want)
		}
	}
}
