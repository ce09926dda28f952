// Command generate turns proto/lscache/v1/*.proto into Go, with no need for protoc.
// Run it from the repository's root: go run ./proto/internal/generate
package main

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
)

func main() {
	if err := run(context.Background(), "."); err != nil {
		fmt.Fprintln(os.Stderr, "generate:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, root string) error {
	files, err := generate(ctx, root)
	if err != nil {
		return err
	}
	for name, content := range files {
		path := filepath.Join(root, name)
		if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
			return err
		}
		if err := os.WriteFile(path, content, 0o644); err != nil {
			return err
		}
	}
	return nil
}

// generate returns the content of every generated file by its path below root.
func generate(ctx context.Context, root string) (map[string][]byte, error) {
	request, err := compile(ctx, root)
	if err != nil {
		return nil, err
	}
	files := map[string][]byte{}
	for _, tool := range []string{"protoc-gen-go", "protoc-gen-go-grpc"} {
		if err := runTool(ctx, root, tool, request, files); err != nil {
			return nil, fmt.Errorf("%s: %w", tool, err)
		}
	}
	return files, generateWire(request, files)
}
