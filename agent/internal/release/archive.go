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

// sharedFiles returns what every platform's archive has: the plugin, the manual and the examples.
func sharedFiles() ([]file, error) {
	var files []file
	add := func(folder, root string) error {
		return filepath.WalkDir(root, func(name string, entry fs.DirEntry, err error) error {
			switch {
			case err != nil:
				return err
			case entry.Name() == "testdata":
				return filepath.SkipDir
			case entry.IsDir() || strings.HasSuffix(name, "_test.go"):
				return nil
			}
			data, err := os.ReadFile(name)
			files = append(files, file{path.Join(folder, filepath.ToSlash(name)), 0o644, data})
			return err
		})
	}
	errs := []error{add(pluginFolder, ".traefik.yml"), add(pluginFolder, "go.mod"), add(pluginFolder, "plugin")}
	// Only these examples work without the source, and a checkout's other ones can hold secrets.
	for _, pattern := range []string{"README*", "LICENSE*", "docs", "deploy/file", "deploy/grafana", "deploy/php"} {
		roots, _ := filepath.Glob(pattern) // The patterns are valid.
		for _, root := range roots {
			errs = append(errs, add("", root))
		}
	}
	return files, errors.Join(errs...)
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
