package config

import (
	"fmt"
	"os"

	"github.com/traefik-lscache/traefik-lscache/plugin/textfile"
)

func readText(path string) (string, error) {
	// Opening a pipe would block Traefik's reload.
	info, err := os.Stat(path)
	if err != nil {
		return "", err
	}
	if !info.Mode().IsRegular() {
		return "", fmt.Errorf("%s is not a regular file", path)
	}
	return textfile.Read(path)
}

func splitLines(text string) []string { return textfile.Lines(text) }
