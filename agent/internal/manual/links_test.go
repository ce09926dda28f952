package main

import (
	"fmt"
	"io/fs"
	"os"
	"path"
	"regexp"
	"slices"
	"strings"
	"testing"
	"testing/fstest"
)

var (
	fencedCode    = regexp.MustCompile("(?ms)^ *```.*?^ *```")
	link          = regexp.MustCompile(`\]\(([^)\s]+)\)`)
	heading       = regexp.MustCompile(`(?m)^#+ (.+)$`)
	notInAnAnchor = regexp.MustCompile(`[^\pL\pN_ -]`)
	// pathOfAPage finds a page that a comment or a message names by its path from the root.
	pathOfAPage = regexp.MustCompile(`(?:^|[^\w/.-])(?:\.\./)*(docs/[\w/-]+\.md(?:#[\w-]+)?)`)
)

// anchorsOf returns the anchors that GitHub gives the headings of a page.
func anchorsOf(page string) []string {
	var anchors []string
	seen := map[string]int{}
	for _, match := range heading.FindAllStringSubmatch(fencedCode.ReplaceAllString(page, ""), -1) {
		anchor := strings.ReplaceAll(notInAnAnchor.ReplaceAllString(strings.ToLower(match[1]), ""), " ", "-")
		if seen[anchor]++; seen[anchor] > 1 {
			anchor = fmt.Sprintf("%s-%d", anchor, seen[anchor]-1)
		}
		anchors = append(anchors, anchor)
	}
	return anchors
}

// targetsOf returns what a file refers to, as paths from the root with an optional anchor.
func targetsOf(name, text string) []string {
	var targets []string
	if path.Ext(name) != ".md" {
		for _, match := range pathOfAPage.FindAllStringSubmatch(text, -1) {
			targets = append(targets, match[1])
		}
		return targets
	}
	prose := inlineCode.ReplaceAllString(fencedCode.ReplaceAllString(text, ""), "")
	for _, match := range link.FindAllStringSubmatch(prose, -1) {
		switch target := match[1]; {
		case strings.Contains(target, "://"):
		case strings.HasPrefix(target, "#"):
			targets = append(targets, name+target)
		default:
			targets = append(targets, path.Join(path.Dir(name), target))
		}
	}
	return targets
}

func resolves(project fs.FS, target string) bool {
	name, anchor, hasAnchor := strings.Cut(target, "#")
	if !hasAnchor {
		_, err := fs.Stat(project, name)
		return err == nil
	}
	text, err := fs.ReadFile(project, name)
	return err == nil && slices.Contains(anchorsOf(string(text)), anchor)
}

// linkFaults lists the references that lead nowhere, and the pages to which the README does not lead.
func linkFaults(t *testing.T, project fs.FS) []string {
	t.Helper()
	var faults, pages, listed []string
	err := fs.WalkDir(project, ".", func(name string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case entry.IsDir() && slices.Contains([]string{".git", "bin", "dist", "testdata"}, entry.Name()):
			return fs.SkipDir
		case !entry.Type().IsRegular() || name == "agent/internal/manual/links_test.go":
			return nil
		}
		text, err := fs.ReadFile(project, name)
		if err != nil || slices.Contains(text, 0) {
			return err
		}
		if strings.HasPrefix(name, "docs/") && path.Ext(name) == ".md" {
			pages = append(pages, name)
		}
		for _, target := range targetsOf(name, string(text)) {
			if !resolves(project, target) {
				faults = append(faults, name+" refers to "+target+", which is not there")
			}
			if name == "README.md" {
				listed = append(listed, target)
			}
		}
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
	for _, page := range pages {
		if !slices.Contains(listed, page) {
			faults = append(faults, "README.md does not list "+page)
		}
	}
	return faults
}

func TestEveryLinkAndAnchorResolves(t *testing.T) {
	for _, fault := range linkFaults(t, os.DirFS(root)) {
		t.Error(fault)
	}
}

func TestBrokenLinksAreFound(t *testing.T) {
	got := linkFaults(t, fstest.MapFS{
		"README.md": {Data: []byte("[a](docs/a.md) [b](docs/a.md#the-ttl-option) [c](docs/a.md#code) `[d](no.md)` [e](gone.md)")},
		"docs/a.md": {Data: []byte("# The `ttl` option\n```sh\n# code\n```\n[up](../README.md) [self](#other)")},
		"docs/b.md": {},
		"main.go":   {Data: []byte("// docs/a.md and docs/c.md say more.")},
	})
	want := []string{
		"README.md refers to docs/a.md#code, which is not there",
		"README.md refers to gone.md, which is not there",
		"docs/a.md refers to docs/a.md#other, which is not there",
		"main.go refers to docs/c.md, which is not there",
		"README.md does not list docs/b.md",
	}
	if !slices.Equal(got, want) {
		t.Errorf("got %q", got)
	}
}
