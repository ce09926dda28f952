package configuration

import (
	"encoding/json"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/traefik/paerser/file"
	"github.com/traefik/paerser/parser"
	"gopkg.in/yaml.v3"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
	"github.com/traefik-lscache/traefik-lscache/e2e/internal/stack"
)

// dynamic is the part of Traefik's configuration that holds a plugin's settings.
type dynamic struct {
	HTTP struct {
		Middlewares map[string]*struct{ Plugin map[string]map[string]any }
	}
}

func (d *dynamic) settings() harness.Config { return d.HTTP.Middlewares["cache"].Plugin["lscache"] }

// examples are the manual's four forms of one middleware.
type examples struct{ yaml, toml, labels, crd string }

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func readExamples(t *testing.T) examples {
	t.Helper()
	page, err := os.ReadFile(filepath.Join(harness.Root(t), "docs", "reference", "configuration.md"))
	must(t, err)
	blocks := regexp.MustCompile("(?s)```\\w+\n(.*?)```\n").FindAllStringSubmatch(string(page), 4)
	return examples{blocks[0][1], blocks[1][1], blocks[2][1], blocks[3][1]}
}

func fromFile(t *testing.T, text, extension string) harness.Config {
	t.Helper()
	var decoded dynamic
	must(t, file.DecodeContent(text, extension, &decoded))
	return decoded.settings()
}

func fromLabels(t *testing.T, text string) harness.Config {
	t.Helper()
	var service struct{ Labels []string }
	must(t, yaml.Unmarshal([]byte(text), &service))
	labels := map[string]string{}
	for _, label := range service.Labels {
		key, value, _ := strings.Cut(label, "=")
		labels[key] = value
	}
	var decoded dynamic
	must(t, parser.Decode(labels, &decoded, "traefik"))
	return decoded.settings()
}

func fromCRD(t *testing.T, text string) harness.Config {
	t.Helper()
	var object struct {
		Spec struct{ Plugin map[string]harness.Config }
	}
	must(t, yaml.Unmarshal([]byte(text), &object))
	return object.Spec.Plugin["lscache"]
}

// behavesAsTheExample checks each of the example's settings, at paths that no other form uses.
func behavesAsTheExample(s *harness.Scenario, c *harness.Client, form string) {
	page, image, api := "/"+form, "/img/"+form, "/api/"+form
	s.Backend.Counter(page, harness.Public)
	s.Backend.Respond(image, http.StatusNotFound, "none")
	s.Backend.Counter(api)

	c.Get(page).Miss()
	c.Get(page + "?fbclid=1").Hit()
	c.Get(page + "?utm_source=2").Hit()
	c.Get(page, "Cookie: nocache=1").Body("2")
	c.Get(image).Miss()
	c.Get(image).Hit()
	s.Backend.Fetches(image, 1)
	c.Get(api).Miss()
	c.Get(api).Hit().Has("ETag").Body("1")
	c.Get("/_cache").Contains("store.memory.cache.size:        134217728\n", "ttl=86400\n", "ttl=30\n")
}

// The examples go through Traefik's own parsers here, so that this runs without Traefik too.
func TestTheManualsExamples(t *testing.T) {
	forms := readExamples(t)
	s := harness.Start(t, nil, harness.MemoryOnly())
	for form, config := range map[string]harness.Config{
		"yaml":   fromFile(t, forms.yaml, ".yaml"),
		"toml":   fromFile(t, forms.toml, ".toml"),
		"labels": fromLabels(t, forms.labels),
		"crd":    fromCRD(t, forms.crd),
	} {
		s.Reconfigure(config)
		behavesAsTheExample(s, s.Client, form)
	}
}

// Traefik reads the files as they stand. Its REST provider hands a plugin JSON's types, as a CRD does.
func TestTheManualsExamplesThroughTraefiksProviders(t *testing.T) {
	harness.Needs(t)
	forms := readExamples(t)
	s := harness.Start(t, nil, harness.MemoryOnly())

	proxy := &stack.Proxy{Program: harness.HostProgram(t), Dir: harness.TempDir(t), Env: s.Traefik.Env}
	folder := filepath.Join(proxy.Dir, "dynamic")
	proxy.Static = stack.Map{"providers": stack.Map{
		"providersThrottleDuration": "1ms", "file": stack.Map{"directory": folder}, "rest": stack.Map{"insecure": true},
	}}
	must(t, os.Symlink(filepath.Join(s.Traefik.Dir, "plugins-local"), filepath.Join(proxy.Dir, "plugins-local")))
	for name, text := range map[string]string{
		"example.yaml": strings.ReplaceAll(forms.yaml, " cache:", " yaml:"),
		"example.toml": strings.ReplaceAll(forms.toml, ".cache.", ".toml."),
		"typo.toml":    strings.NewReplacer(".cache.", ".typo.", "etag", "etga").Replace(forms.toml),
	} {
		must(t, stack.WriteFile(filepath.Join(folder, name), []byte(text)))
	}
	routers := stack.Map{}
	for form, middleware := range map[string]string{"yaml": "yaml", "toml": "toml", "typo": "typo", "json": "json@rest"} {
		routers[form] = stack.Router("Host(`"+form+"`)", "backend", middleware)
	}
	must(t, proxy.Start(stack.Dynamic{Routers: routers, Services: stack.Map{"backend": stack.Service(s.Backend.URL)}}))
	t.Cleanup(proxy.Kill)

	typed, err := json.Marshal(stack.Map{"http": stack.Map{"middlewares": stack.Map{"json": stack.Plugin(fromCRD(t, forms.crd))}}})
	must(t, err)
	api := harness.NewClient(t, proxy.API)
	api.Do(http.MethodPut, "/api/providers/rest", string(typed)).Status(http.StatusOK)

	client := harness.NewClient(t, proxy.Address)
	harness.Eventually(t, "the REST provider's middleware is in force", func() bool {
		return client.Get("/_cache", "Host: json").Code == http.StatusOK
	})
	for _, form := range []string{"yaml", "toml", "json"} {
		behavesAsTheExample(s, client.With("Host: "+form), form)
	}
	api.Get("/api/http/routers/typo@file").Contains("rules[1].etga: unknown key; did you mean etag?")
}
