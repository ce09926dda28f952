// Command interpret runs code that imports the plugin's packages under Traefik's interpreter.
//
//	interpret FILE.go                              runs a main package
//	interpret plugin/internal/esi [-test.run=RE]   runs a package's own tests
package main

import (
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/traefik/yaegi/interp"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/stack"
	"github.com/traefik-lscache/traefik-lscache/e2e/internal/yaegi"
)

func main() {
	log.SetFlags(0)
	if len(os.Args) < 2 {
		log.Fatal("usage: interpret FILE.go | interpret PACKAGE [-test.run=REGEXP] [-test.v]")
	}
	testing.Init()
	target := os.Args[1]
	os.Args = slices.Delete(os.Args, 1, 2)
	flag.Parse()

	tests, err := load(target)
	if err != nil {
		log.Fatal(err)
	}
	if tests != nil {
		testing.Main(regexp.MatchString, tests, nil, nil)
	}
}

// load runs a main package, or returns a package's tests and enters its folder.
func load(target string) ([]testing.InternalTest, error) {
	root, err := stack.Root()
	if err != nil {
		return nil, err
	}
	goPath, err := os.MkdirTemp("", "interpret")
	if err != nil {
		return nil, err
	}
	defer os.RemoveAll(goPath)
	link := filepath.Join(goPath, "src", stack.Module)
	if err := errors.Join(os.MkdirAll(filepath.Dir(link), 0o750), os.Symlink(root, link)); err != nil {
		return nil, err
	}
	interpreter, err := yaegi.NewInterpreter(goPath)
	if err != nil {
		return nil, err
	}

	if strings.HasSuffix(target, ".go") {
		source, err := os.ReadFile(target)
		if err == nil {
			_, err = interpreter.Eval(string(source))
		}
		return nil, err
	}
	if err := os.Chdir(filepath.Join(root, target)); err != nil {
		return nil, err
	}
	return loadTests(interpreter, path.Join(stack.Module, target))
}

func loadTests(interpreter *interp.Interpreter, importPath string) ([]testing.InternalTest, error) {
	if err := interpreter.EvalTest(importPath); err != nil {
		return nil, err
	}
	var tests []testing.InternalTest
	for name, symbol := range interpreter.Symbols(importPath)[importPath] {
		if test, ok := symbol.Interface().(func(*testing.T)); ok && strings.HasPrefix(name, "Test") {
			tests = append(tests, testing.InternalTest{Name: name, F: test})
		}
	}
	if tests == nil {
		return nil, fmt.Errorf("%s has no tests", importPath)
	}
	slices.SortFunc(tests, func(a, b testing.InternalTest) int { return strings.Compare(a.Name, b.Name) })
	return tests, nil
}
