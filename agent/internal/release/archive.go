package main

import (
	"archive/tar"
	"bytes"
	"compress/gzip"
	"errors"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"time"
)

// pluginFolder is where Traefik looks for a local plugin, below its working directory.
const pluginFolder = "plugins-local/src/" + module

type file struct {
	name string
	mode int64
	data []byte
}

// Traefik needs only these.
var pluginSource = []string{".traefik.yml", "go.mod", "plugin"}

// An archive is laid out as a checkout, so that each guide's commands and links work in both.
var checkout = []string{
	"README*", "LICENSE*", ".assets", ".dockerignore", "Makefile", "go.sum", "agent", "internal", "proto", "docs", "deploy", "e2e",
}

// What following a guide leaves in a checkout: passwords, tokens and sed's copies.
var private = regexp.MustCompile(`^(?:\.env.*|token|.*\.bak)$`)

// sharedFiles returns what every platform's archive has: the source, the manual and the examples.
func sharedFiles() ([]file, error) {
	var files []file
	add := func(folder, root string) error {
		return filepath.WalkDir(root, func(name string, entry fs.DirEntry, err error) error {
			switch {
			case err != nil:
				return err
			case entry.Name() == "testdata" && folder == pluginFolder:
				return filepath.SkipDir
			case !entry.Type().IsRegular() || (strings.HasSuffix(name, "_test.go") && folder == pluginFolder) || private.MatchString(entry.Name()):
				return nil
			}
			data, err := os.ReadFile(name)
			files = append(files, file{path.Join(folder, filepath.ToSlash(name)), modeOf(entry), data})
			return err
		})
	}
	var errs []error
	for _, root := range pluginSource {
		errs = append(errs, add(pluginFolder, root), add("", root))
	}
	for _, pattern := range checkout {
		roots, _ := filepath.Glob(pattern) // The patterns are valid.
		for _, root := range roots {
			errs = append(errs, add("", root))
		}
	}
	return onlyTracked(files), errors.Join(errs...)
}

func modeOf(entry fs.DirEntry) int64 {
	if info, err := entry.Info(); err == nil && info.Mode()&0o100 != 0 {
		return 0o755
	}
	return 0o644
}

// onlyTracked leaves out the examples that git does not have, since any of them may hold a secret.
func onlyTracked(files []file) []file {
	tracked := strings.Split(git("ls-files", "deploy"), "\n")
	if tracked[0] == "" {
		return files
	}
	return slices.DeleteFunc(files, func(f file) bool { return strings.HasPrefix(f.name, "deploy/") && !slices.Contains(tracked, f.name) })
}

// archive returns a .tar.gz with the files below one folder.
func archive(folder string, files []file, modified time.Time) ([]byte, error) {
	var buffer bytes.Buffer
	compressed := gzip.NewWriter(&buffer)
	writer := tar.NewWriter(compressed)
	for _, f := range files {
		header := &tar.Header{Name: path.Join(folder, f.name), Mode: f.mode, Size: int64(len(f.data)), ModTime: modified}
		if err := writer.WriteHeader(header); err != nil {
			return nil, err
		}
		if _, err := writer.Write(f.data); err != nil {
			return nil, err
		}
	}
	err := errors.Join(writer.Close(), compressed.Close())
	return buffer.Bytes(), err
}
