package validate

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"regexp"
	"strings"
	"text/template"

	"github.com/BurntSushi/toml"
	sprig "github.com/go-task/slim-sprig/v3"
	"go.yaml.in/yaml/v3"
)

const maxFileSize = 16 << 20

var (
	errTooLarge = fmt.Errorf("larger than the limit of %d MiB", maxFileSize>>20)

	tomlTable = regexp.MustCompile(`(?m)^\W*\[+[\w."'@-]+\]+\s*(?:#.*)?$`)
	// Traefik's templates are for its file provider alone.
	otherFormat = regexp.MustCompile(`(?m)^\W?(?:apiVersion|services|labels):`)
	notInName   = regexp.MustCompile(`[^\pL\pN]+`)
)

// Add reads one file: dynamic or static configuration, a Compose file, or Kubernetes manifests.
// Its name says where to look for Compose's .env.
func (s *Set) Add(name string, source io.Reader) {
	data, err := io.ReadAll(io.LimitReader(source, maxFileSize+1))
	if err == nil && len(data) > maxFileSize {
		err = errTooLarge
	}
	if err != nil {
		s.note(Error, place{file: name}, "%v", err)
		return
	}
	s.addText(place{file: name}, name, data)
}

func (s *Set) addText(at place, name string, data []byte) {
	documents, err := s.decode(name, data)
	if err != nil {
		s.note(Error, at, "%s", strings.Join(strings.Fields(err.Error()), " "))
	}
	for _, document := range documents {
		s.addDocument(at, document)
	}
}

// decode uses the libraries that Traefik uses, so that it accepts no more than Traefik does.
func (s *Set) decode(name string, data []byte) ([]any, error) {
	if bytes.Contains(data, []byte("{{")) && !otherFormat.Match(data) {
		var err error
		if data, err = s.render(data); err != nil {
			return nil, fmt.Errorf("Traefik reads {{ }} as a Go template, even in a comment: %w", err) //nolint:staticcheck // A name.
		}
	}
	extension := strings.ToLower(filepath.Ext(name))
	if extension == ".toml" || (!IsConfiguration(name) && tomlTable.Match(data)) {
		var document map[string]any
		if err := toml.Unmarshal(data, &document); err != nil {
			return nil, fmt.Errorf("%w%s", err, adviceOn(err, data))
		}
		return []any{document}, nil
	}
	var documents []any
	for decoder := yaml.NewDecoder(bytes.NewReader(data)); ; {
		var document any
		if err := decoder.Decode(&document); errors.Is(err, io.EOF) {
			return documents, nil
		} else if err != nil {
			return documents, fmt.Errorf("%w%s", err, adviceOn(err, data))
		}
		documents = append(documents, document)
	}
}

var (
	tabIndent     = regexp.MustCompile(`(?m)^ *\t`)
	leadingSymbol = regexp.MustCompile("(?m)(?::|-) +[!*`]")
)

func adviceOn(err error, data []byte) string {
	switch {
	case strings.Contains(err.Error(), "UTF-8"), strings.Contains(err.Error(), "control characters"):
		return "; save the file as UTF-8"
	case bytes.Contains(data, []byte("```")):
		return "; remove the ``` lines that came along from a web page"
	case bytes.Contains(data, []byte("\r")) && !bytes.Contains(data, []byte("\n")):
		return "; save the file with Unix or Windows line ends"
	case strings.HasPrefix(err.Error(), "yaml") && tabIndent.Match(data):
		return "; indent with spaces, not tabs"
	case bytes.Contains(data, []byte("\u00a0")):
		return "; replace the file's no-break spaces with plain ones"
	case leadingSymbol.Match(data):
		return "; put a value that starts with !, * or ` in double quotes"
	}
	return ""
}

// IsConfiguration reports whether a file in a folder is one to read, going by its name.
func IsConfiguration(name string) bool {
	switch strings.ToLower(filepath.Ext(name)) {
	case ".yml", ".yaml", ".toml":
		return true
	}
	return false
}

type boundedBuffer struct{ data []byte }

func (b *boundedBuffer) Write(data []byte) (int, error) {
	if b.data = append(b.data, data...); len(b.data) > maxFileSize {
		return 0, errTooLarge
	}
	return len(data), nil
}

func (s *Set) render(data []byte) ([]byte, error) {
	functions := sprig.TxtFuncMap()
	delete(functions, "getHostByName")
	functions["split"] = strings.Split
	functions["normalize"] = func(name string) string { return strings.Trim(notInName.ReplaceAllString(name, "-"), "-") }
	functions["env"] = func(name string) string {
		value, _ := s.Env(name)
		return value
	}
	parsed, err := template.New("").Funcs(functions).Parse(string(data))
	if err != nil {
		return nil, err
	}
	var rendered boundedBuffer
	err = parsed.Execute(&rendered, false)
	return rendered.data, err
}

func (s *Set) addDocument(at place, document any) {
	switch {
	case field(document, "apiVersion") != nil && field(document, "kind") != nil:
		s.addObject(at, document)
	case field(document, "http") == nil && isCompose(document):
		s.addCompose(at, document)
	default:
		s.addStatic(document)
		s.addValues(at, document)
		s.addDynamic(at, document)
	}
}

// addStatic learns the name under which Traefik's static configuration, or Helm's values, declare the plugin.
func (s *Set) addStatic(document any) {
	for _, kind := range []string{"localPlugins", "plugins"} {
		declared := section(document, "experimental", kind)
		for _, name := range keys(declared) {
			if strings.Contains(text(declared[name], "moduleName"), pluginName) {
				s.aliases = append(s.aliases, name)
			}
		}
	}
}

// addValues reads the places where the values of Traefik's Helm chart hold dynamic configuration.
func (s *Set) addValues(at place, document any) {
	for _, object := range list(document, "extraObjects") {
		s.addObject(at, object)
	}
	inner := at.below("providers.file.content")
	switch content := field(document, "providers", "file", "content").(type) {
	case string:
		s.addText(inner, "content.yml", []byte(content))
	case map[string]any:
		s.addDynamic(inner, content)
	}
}
