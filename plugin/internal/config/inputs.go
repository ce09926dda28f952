package config

import (
	"errors"
	"fmt"
	"io/fs"
	"os"

	"github.com/traefik-lscache/traefik-lscache/plugin/textfile"
)

// input is a file or a variable that a setting names. A setting must read it through its section,
// or a remembered configuration would outlive a change to it.
type input struct {
	variable bool
	name     string
	text     string
}

func (in *input) read() (string, error) {
	if !in.variable {
		return readText(in.name)
	}
	if text := os.Getenv(in.name); text != "" {
		return text, nil
	}
	return "", fmt.Errorf("the variable %.80q is not set in Traefik's environment", in.name)
}

func (in *input) unchanged() bool {
	text, err := in.read()
	return err == nil && text == in.text
}

// readFile returns the text of the file that a key names, and false after noting why there is none.
func (s *section) readFile(key, path string) (string, bool) {
	return s.readInput(key, &input{name: path})
}

func (s *section) readInput(key string, in *input) (string, bool) {
	text, err := in.read()
	if err != nil && s.problems.elsewhere && (in.variable || errors.Is(err, fs.ErrNotExist) || errors.Is(err, fs.ErrPermission)) {
		s.problems.unchecked = append(s.problems.unchecked, fmt.Sprintf("%s: %.200q cannot be read from here; Traefik must have it", join(s.path, key), in.name))
		return "", false
	}
	in.text = text
	s.problems.inputs = append(s.problems.inputs, in)
	return text, s.check(key, err)
}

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
