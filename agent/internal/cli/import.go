package cli

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"go.yaml.in/yaml/v3"

	"github.com/traefik-lscache/traefik-lscache/plugin/check"
	"github.com/traefik-lscache/traefik-lscache/plugin/textfile"
)

// Kubernetes has the narrowest rule for a name, and a label cannot have a dot in it.
var middlewareName = regexp.MustCompile(`^[a-z0-9]([-a-z0-9]*[a-z0-9])?$`)

func importCommand() *cobra.Command {
	var (
		format, name string
		options      check.ImportOptions
	)
	command := &cobra.Command{
		Use:   "import FILE|FOLDER",
		Short: "Turn a LiteSpeed site's .htaccess into the middleware's settings",
		Long: `Turn the cache rules in a LiteSpeed site's .htaccess into a middleware, and print it.

Given the site's top folder, it reads the .htaccess of every folder below it too. It warns of each line that it
cannot translate, and of each access rule, since a hit never reaches the web server. Warnings go to standard error.
Add your own agent and site to the result. With the PHP shim, the cache learns the cache rules by itself,
and only the warnings about access rules matter.`,
		Example: `  lscache import /var/www/html > cache.yml
  lscache import .htaccess --format labels --name shop-cache
  lscache import /var/www/html --protect --format kubernetes`,
		Args: cobra.ExactArgs(1),
	}
	out := newOutput(command)
	flags := command.Flags()
	flags.StringVar(&format, "format", "yaml", "yaml for the file provider, labels for a Compose file, or kubernetes")
	flags.StringVar(&name, "name", "cache", "the middleware's name")
	flags.StringVar(&options.Preset, "preset", "", "the preset, in place of the one that the file's block points to")
	flags.StringVar(&options.Folder, "path", "/", "the URL path at which the folder is served")
	flags.BoolVar(&options.Protect, "protect", false, "keep the paths that access rules guard out of the cache, in place of warning of them")
	ignoreAgent(flags)
	command.RunE = func(_ *cobra.Command, args []string) error {
		wrap := middlewareFormats[strings.ToLower(format)]
		if wrap == nil {
			return usagef("--format: %.80q is not yaml, labels or kubernetes", format)
		}
		if !middlewareName.MatchString(name) {
			return usagef("--name: %.80q is not a name of small letters, digits and hyphens", name)
		}
		if mistakes := check.Settings(map[string]any{"preset": options.Preset}).Mistakes; len(mistakes) > 0 {
			return usagef("--%s", mistakes[0])
		}
		options.Folder = folderPath(options.Folder)
		files, unread, err := readHtaccess(args[0], options.Folder)
		if err != nil {
			return usageError{err}
		}
		imported := check.Import(files, &options)
		imported.Warnings = append(imported.Warnings, unread...)
		if mistakes := check.Settings(imported.Settings).Mistakes; len(mistakes) > 0 {
			return fmt.Errorf("the rules do not fit in one middleware; import the folders one by one: %s", strings.Join(mistakes, "; "))
		}
		if out.json {
			return out.result(imported, nil)
		}
		printImportWarnings(out, imported)
		encoder := yaml.NewEncoder(command.OutOrStdout())
		encoder.SetIndent(2)
		return errors.Join(encoder.Encode(wrap(name, imported.Settings)), encoder.Close())
	}
	return command
}

func folderPath(parts ...string) string {
	return strings.TrimSuffix(path.Join(append([]string{"/"}, parts...)...), "/") + "/"
}

// readHtaccess reads one file, or those in and below a folder. What cannot be read below the folder is
// returned as warnings, since it may hold access rules.
func readHtaccess(root, folder string) ([]*check.Htaccess, []*check.Warning, error) {
	info, err := os.Stat(root)
	if err != nil {
		return nil, nil, err
	}
	if !info.IsDir() {
		text, err := textfile.Read(root)
		return []*check.Htaccess{{Name: root, Folder: folder, Text: text}}, nil, err
	}
	var files []*check.Htaccess
	var unread []*check.Warning
	err = fs.WalkDir(os.DirFS(root), ".", func(below string, entry fs.DirEntry, err error) error {
		name := filepath.Join(root, below)
		switch {
		case err != nil:
		case entry.Name() == ".htaccess":
			var text string
			if info, statErr := os.Stat(name); statErr == nil && !info.Mode().IsRegular() {
				err = errors.New("it is not a regular file")
			} else if text, err = textfile.Read(name); err == nil {
				files = append(files, &check.Htaccess{Name: name, Folder: folderPath(folder, path.Dir(below)), Text: text})
			}
		case entry.Type() == fs.ModeSymlink:
			if target, statErr := os.Stat(name); statErr == nil && target.IsDir() {
				err = errors.New("it is a link to a folder; import that folder with --path " + folderPath(folder, below))
			}
		}
		if err == nil || below == "." || below == ".htaccess" {
			return err
		}
		unread = append(unread, &check.Warning{File: name, Message: "Not read: " + err.Error()})
		return nil
	})
	if err == nil && len(files) == 0 {
		err = fmt.Errorf("found no .htaccess that can be read in or below %s", root)
	}
	slices.SortStableFunc(files, func(a, b *check.Htaccess) int { return strings.Compare(a.Folder, b.Folder) })
	return files, unread, err
}

func printImportWarnings(out *output, imported *check.Imported) {
	for _, warning := range imported.Warnings {
		if warning.Line > 0 {
			out.note("warning: %s:%d: %.200s", warning.File, warning.Line, warning.Text)
		} else {
			out.note("warning: %s", warning.File)
		}
		out.note("  %s", warning.Message)
	}
	for _, note := range imported.Notes {
		out.note("note: %s", note)
	}
}

// middlewareFormats has, for each format, the YAML document that holds a middleware.
var middlewareFormats = map[string]func(name string, settings map[string]any) any{
	"yaml": func(name string, settings map[string]any) any {
		return nested(settings, "http", "middlewares", name, "plugin", "lscache")
	},
	"labels": func(name string, settings map[string]any) any {
		if len(settings) == 0 {
			settings = map[string]any{"preset": "off"} // a middleware exists only by its labels
		}
		return nested(labelsOf("traefik.http.middlewares."+name+".plugin.lscache", settings), "labels")
	},
	"kubernetes": func(name string, settings map[string]any) any {
		return map[string]any{
			"apiVersion": "traefik.io/v1alpha1", "kind": "Middleware",
			"metadata": nested(name, "name"), "spec": nested(settings, "plugin", "lscache"),
		}
	},
}

func nested(value any, keys ...string) any {
	for _, key := range slices.Backward(keys) {
		value = map[string]any{key: value}
	}
	return value
}

// labelsOf doubles each dollar sign, since Compose reads a single one as the start of a variable.
func labelsOf(key string, value any) []string {
	var labels []string
	switch value := value.(type) {
	case map[string]any:
		for _, name := range slices.Sorted(maps.Keys(value)) {
			labels = append(labels, labelsOf(key+"."+name, value[name])...)
		}
	case []map[string]any:
		for i, item := range value {
			labels = append(labels, labelsOf(fmt.Sprint(key, ".", i), item)...)
		}
	case []string:
		labels = labelsOf(key, strings.Join(value, ","))
	default:
		labels = []string{key + "=" + strings.ReplaceAll(fmt.Sprint(value), "$", "$$")}
	}
	return labels
}
