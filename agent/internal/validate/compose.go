package validate

import (
	"cmp"
	"fmt"
	"path/filepath"
	"reflect"
	"regexp"
	"strings"

	"github.com/compose-spec/compose-go/v2/dotenv"
	"github.com/compose-spec/compose-go/v2/template"
	"github.com/traefik/paerser/parser"
)

var (
	declaringFlag = regexp.MustCompile(`(?i)experimental[._](?:local)?plugins[._]([\w-]+)[._]moduleName\W+\S*` + pluginName)
	pluginLabel   = regexp.MustCompile(`^(?i:traefik\.http\.middlewares)\.[^.]+\.(?i:plugin)\.`)
	// Compose takes "- name: value" for a mapping, and a space or a quote for a part of the name.
	strayLabel = regexp.MustCompile(`(?i)\.plugins?\.` + pluginName + `|\.middlewares?\.[^.]+\.` + pluginName + `\.`)
)

// isCompose also takes the labels of one service, as a manual shows them.
func isCompose(document any) bool {
	return section(document, "services") != nil || field(document, "labels") != nil
}

func (s *Set) addCompose(at place, document any) {
	variables := s.variablesFor(at.file)
	if field(document, "labels") != nil {
		s.addLabels(at, "docker", "", field(document, "labels"), variables)
	}
	services := section(document, "services")
	first := len(s.middlewares)
	for _, name := range keys(services) {
		service := services[name]
		for _, match := range declaringFlag.FindAllStringSubmatch(text(service, "command")+" "+text(service, "environment"), -1) {
			if match[1] == strings.ToUpper(match[1]) {
				match[1] = strings.ToLower(match[1]) // Traefik lowers the name of a variable.
			}
			s.aliases = append(s.aliases, match[1])
		}
		s.addLabels(at, "docker", name, field(service, "labels"), variables)
		s.addLabels(at, "swarm", name, field(service, "deploy", "labels"), variables)
	}
	s.findConflicts(s.middlewares[first:])
	configs := section(document, "configs")
	for _, name := range keys(configs) {
		if content := text(configs[name], "content"); strings.Contains(content, pluginName) {
			inner := at.below("configs." + name + ".content")
			s.addText(inner, name, []byte(s.interpolate(inner, content, variables)))
		}
	}
}

// variablesFor looks where Compose does: in the environment, and then in .env beside the file.
func (s *Set) variablesFor(file string) template.Mapping {
	saved, _ := dotenv.ReadFile(filepath.Join(filepath.Dir(file), ".env"), s.Env) // Each variable that is missed is reported.
	return func(name string) (string, bool) {
		if value, set := s.Env(name); set {
			return value, true
		}
		value, set := saved[name]
		return value, set
	}
}

var plainVariable = regexp.MustCompile(`\$\$|\$\{(\w+)\}|\$(\w+)`)

func (s *Set) interpolate(at place, value string, variables template.Mapping) string {
	result, err := template.SubstituteWithOptions(value, variables, template.WithoutLogging)
	if err != nil {
		s.note(Error, at, "Compose would refuse it: %v; write $$ for a dollar sign", err)
		return value
	}
	for _, match := range plainVariable.FindAllStringSubmatch(value, -1) {
		if _, set := variables(match[1] + match[2]); !set && match[0] != "$$" {
			s.note(Warning, at, "%s is not set here, so it is read as empty; set it, or write $$ for a dollar sign", match[0])
		}
	}
	return result
}

func labelsOf(value any) map[string]string {
	labels := map[string]string{}
	for name, content := range mapping(value) {
		labels[name] = text(content)
	}
	for _, item := range list(value) {
		name, content, _ := strings.Cut(text(item), "=")
		labels[name] = content
	}
	return labels
}

func (s *Set) addLabels(at place, provider, service string, written any, variables template.Mapping) {
	http := map[string]any{}
	plugins := map[string]string{}
	labels := labelsOf(written)
	for _, name := range keys(labels) {
		label, parts := at.below(name), strings.Split(name, ".")
		isPlugin := pluginLabel.MatchString(name)
		if strayLabel.MatchString(name) && (!isPlugin || strings.ContainsAny(name, " :")) {
			s.note(Error, label, "Traefik does not read this label; write traefik.http.middlewares.NAME.plugin.%s.KEY=VALUE", pluginName)
			continue
		}
		if len(parts) < 5 || !strings.EqualFold(parts[0]+"."+parts[1], "traefik.http") || strings.EqualFold(parts[2], "services") {
			continue
		}
		if strings.HasSuffix(strings.ToLower(parts[4]), "auth") {
			labels[name] = "" // Only its presence counts, and hashes are full of dollar signs.
		}
		value := s.interpolate(label, labels[name], variables)
		name = s.interpolate(label, name, variables)
		if isPlugin {
			plugins[name] = value
		} else {
			put(http, strings.Split(name, ".")[2:], value)
		}
	}
	s.addPluginLabels(at, http, plugins)
	s.addHTTP(at.below("traefik.http"), provider, http, service)
}

// addPluginLabels leaves lists and sections to Traefik's own parser, which decides their shape.
func (s *Set) addPluginLabels(at place, http map[string]any, labels map[string]string) {
	var decoded struct {
		HTTP struct {
			Middlewares map[string]*struct{ Plugin map[string]map[string]any }
		}
	}
	if err := decodeLabels(labels, &decoded); err != nil {
		s.note(Error, at, "Traefik cannot read the plugin's labels: %v; each needs a key after the plugin's name, and no key may be both a value and a section", err)
		return
	}
	for name, m := range decoded.HTTP.Middlewares {
		for plugin, settings := range m.Plugin {
			put(http, []string{"middlewares", name, "plugin", plugin}, settings)
		}
	}
}

func decodeLabels(labels map[string]string, target any) (err error) {
	// The parser panics on some labels that contradict each other.
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("%v", cause)
		}
	}()
	if len(labels) == 0 {
		return nil
	}
	return parser.Decode(labels, target, parser.DefaultRootName)
}

// put files a value under a path whose first word, such as routers, may come in any case.
func put(tree map[string]any, path []string, value any) {
	for i, key := range path[:len(path)-1] {
		if i == 0 {
			key = strings.ToLower(key)
		}
		if mapping(tree[key]) == nil {
			tree[key] = map[string]any{}
		}
		tree = mapping(tree[key])
	}
	tree[path[len(path)-1]] = value
}

func (s *Set) findConflicts(middlewares []*middleware) {
	seen := map[identity]*middleware{}
	for _, m := range middlewares {
		earlier := cmp.Or(seen[m.identity], m)
		seen[m.identity] = earlier
		if !reflect.DeepEqual(earlier.spec, m.spec) && field(earlier.spec, "plugin") != nil {
			s.note(Error, m.place, "two services define it differently, so Traefik drops it; give each its own name")
		}
	}
}
