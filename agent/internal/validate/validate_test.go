package validate

import (
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

func someVariables(name string) (string, bool) {
	value, set := map[string]string{"SITE_HOST": "a.test", "SIZE": "1g"}[name]
	return value, set
}

// reportOn reads pairs of a name and a text, in which ' stands for a backtick.
func reportOn(files ...string) (*Report, string) {
	set := &Set{Env: someVariables}
	for pair := range slices.Chunk(files, 2) {
		set.Add(pair[0], strings.NewReader(strings.ReplaceAll(pair[1], "'", "`")))
	}
	report := set.Check()
	lines := ""
	for _, f := range report.Findings {
		lines += fmt.Sprintf("%s %s %s: %s\n", f.Level, f.File, f.Key, f.Message)
	}
	return report, lines
}

func expect(t *testing.T, want string, files ...string) {
	t.Helper()
	report, got := reportOn(files...)
	if !strings.Contains(got, want) || (want == "" && (got != "" || len(report.Middlewares) == 0)) {
		t.Errorf("%s\n got %s of %q\nwant %s", files, got, report.Middlewares, want)
	}
}

func dynamic(settings string) string {
	return "http: {middlewares: {cache: {plugin: {lscache: {" + settings + "}}}}}"
}

func labels(lines ...string) string {
	return "services:\n  app:\n    labels:\n      - " +
		strings.ReplaceAll(strings.Join(lines, "\n      - "), "...", "traefik.http.middlewares.cache.plugin.lscache.")
}

func object(kind, rest string) string {
	return "---\napiVersion: traefik.io/v1alpha1\nkind: " + kind + "\n" + rest + "\n"
}

var cacheObject = object("Middleware", "metadata: {name: cache}\nspec: {plugin: {lscache: {debug: false}}}")

func TestATypoIsNamedInEachForm(t *testing.T) {
	const cure = "plugin.lscache.memroy: unknown key; did you mean memory?"
	table := "[http.middlewares.cache.plugin.lscache]\nmemroy = 1"
	expect(t, "error a.yml http.middlewares.cache."+cure, "a.yml", dynamic("memroy: 1"))
	expect(t, "error a.toml http.middlewares.cache."+cure, "a.toml", table)
	expect(t, cure, "standard input", table)
	expect(t, "error c.yaml traefik.http.middlewares.cache."+cure, "c.yaml", labels("...memroy=1"))
	expect(t, cure, "c.yaml", "services: {app: {deploy: {labels: {traefik.http.middlewares.cache.plugin.lscache.memroy: 1}}}}")
	expect(t, cure, "c.yaml", "services: {}\nconfigs: {dynamic: {content: \""+dynamic("memroy: 1")+"\"}}")
	typo := strings.ReplaceAll(cacheObject, "debug", "memroy")
	expect(t, "error k.yaml Middleware/cache.spec."+cure, "k.yaml", object("Service", "")+typo)
	expect(t, cure, "k.yaml", object("ConfigMap", "data: {dynamic.yml: \""+dynamic("memroy: 1")+"\"}"))
	expect(t, cure, "values.yaml", "providers: {file: {content: "+"{"+dynamic("memroy: 1")+"}}}")
}

func TestWhatTraefikWouldMissIsAnError(t *testing.T) {
	for text, want := range map[string]string{
		dynamic("rules: [{if: , ttl: 1h}]"): "rules[0].if: is empty",
		dynamic(""):                         "at least one setting",
		"http: {middlewares: {cache: {plugin: {lscahce: {debug: on}}}}}":  "knows the plugin as lscache",
		"http: {middlewares: {cache: {plugins: {lscache: {debug: on}}}}}": "belong below plugin.lscache",
		"http: {middleware: {cache: {plugin: {lscache: {debug: on}}}}}":   "belongs below http.middlewares.NAME",
		"http: {middlewares: {c: {plugin: {lscache: , memory: 1g}}}}":     "memory stands beside it",
		"http:\n\tmiddlewares:": "indent with spaces",
		strings.ReplaceAll(cacheObject, "Middleware", "middleware"): "write kind: Middleware",
		"# {{ nothing }}\n": "Go template",
		labels("...rules.0.if=${UNSET}", "...rules.0.ttl=1h"):                                                    "rules[0].if: is empty",
		labels("...bypass=PathRegexp('a$b')"):                                                                    "$b is not set here",
		labels("...memory=${UNSET:?needed}"):                                                                     "Compose would refuse it",
		labels("...memory: 1g"):                                                                                  "does not read this label",
		labels("traefik.http.middleware.cache.plugin.lscache.memory=1g"):                                         "does not read this label",
		labels("...debug=on", "traefik.http.routers.a.middlewares=cahce"):                                        "did you mean cache?",
		labels("...debug=on", "traefik.http.routers.a.middleware=cache"):                                         "write middlewares",
		labels("...debug=on") + "\n  other: {labels: [traefik.http.middlewares.cache.plugin.lscache.debug=off]}": "define it differently",
		strings.ReplaceAll(cacheObject, "traefik.io", "traefik.containo.us"):                                     "write traefik.io/v1alpha1",
		object("Ingress", "metadata: {annotations: {"+ingressAnnotation+": cache}}"):                             "NAMESPACE-cache@kubernetescrd",
	} {
		expect(t, want, "a.yml", text)
	}
	expect(t, "did you mean cache@file?", "a.yml", dynamic("debug: on"), "c.yaml", labels("traefik.http.routers.a.middlewares=cache"))
}

func TestVariablesAndTemplatesAreFilledIn(t *testing.T) {
	expect(t, "", "a.yml", "http:\n middlewares:\n{{ range until 2 }}\n  c{{ . }}: {plugin: {lscache: {memory: {{ env \"SIZE\" }} }}}\n{{ end }}")
	folder := t.TempDir()
	if err := os.WriteFile(filepath.Join(folder, ".env"), []byte("TTL=1h\r\nSIZE=wrong\r\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	expect(t, "", filepath.Join(folder, "c.yaml"), labels("...memory=$SIZE", "...maxAge=${TTL}", "...bypass=PathRegexp('a$$')", "...minUses=${N:-2}"))
	expect(t, "", "traefik.yml", "experimental: {localPlugins: {pages: {moduleName: x/traefik-lscache}}}",
		"a.yml", strings.ReplaceAll(dynamic("debug: on"), "lscache", "pages"))
	expect(t, "note a.yml", "a.yml", dynamic("agent: /a.sock, agentTokenFile: /run/secrets/absent"))
}

func routers(text string) string {
	return `http:
  middlewares:
    cache: {plugin: {lscache: {debug: off}}}
    staff: {basicAuth: {}}
    zip: {compress: {}}
    both: {chain: {middlewares: [cache, staff]}}
    loop: {chain: {middlewares: [loop, loop]}}
  routers: {` + text + "}"
}

func TestUnsafeChainsAreWarnedOf(t *testing.T) {
	const after = "staff comes after the cache cache"
	first := `a: {rule: "(Host('a') || Host('b')) && Path('/')", service: s, middlewares: [cache, zip]}, `
	for text, want := range map[string]string{
		`a: {middlewares: [staff, cache, zip, other@docker]}`:                      "",
		`a: {middlewares: [cache, staff]}`:                                         "warning a.yml http.routers.a: " + after,
		`a: {middlewares: [both, loop]}`:                                           after,
		`a: {middlewares: [cache@file, authelia@docker]}`:                          "authelia comes after",
		`a: {middlewares: [zip]}`:                                                  "no router in these files uses it",
		first + `b: {rule: "Host('c')", service: t, middlewares: [staff, cache]}`:  "",
		first + `b: {rule: "Host('b')", service: s, middlewares: [cache]}`:         "",
		first + `b: {rule: "Host('b')", service: t, middlewares: [cache]}`:         "http.routers.a, which has another backend",
		first + `b: {rule: "!Host('a')", service: s, middlewares: [staff, cache]}`: "another guard",
	} {
		expect(t, want, "a.yml", routers(text))
	}
	twoHosts := routers(first + `b: {rule: "Host('c')", service: t, middlewares: [cache]}`)
	expect(t, "another backend", "a.yml", strings.Replace(twoHosts, "debug: off", "rules: [{key: uri}]", 1))
	expect(t, "one visitor's private page goes to the next", "a.yml", dynamic("rules: [{ttl: 1h, force: true}]"))
	expect(t, after, "c.yaml", labels("...debug=on", "traefik.http.middlewares.staff.basicauth.users=a:$apr1$x", "traefik.http.routers.a.middlewares=cache, staff"))

	objects := cacheObject + object("Middleware", "metadata: {name: staff}\nspec: {forwardAuth: {}}")
	for _, route := range []string{
		object("IngressRoute", "spec: {routes: [{middlewares: [{name: cache}, {name: staff}]}]}"),
		object("Ingress", "metadata: {annotations: {"+ingressAnnotation+": \"shop-cache@kubernetescrd,staff@kubernetescrd\"}}\nspec: {rules: [{http: {paths: [{}]}}]}"),
		object("HTTPRoute", "spec: {rules: [{filters: [{extensionRef: {kind: Middleware, name: cache}}, {extensionRef: {kind: Middleware, name: staff}}]}]}"),
	} {
		expect(t, after, "k.yaml", objects+route)
	}
}

// A rule's hosts must cover each host for which the rule can hold.
func TestHostsOfCoversWhatARuleMatches(t *testing.T) {
	random := rand.New(rand.NewPCG(5, 6))
	var build func(depth int) (string, [3]bool)
	build = func(depth int) (string, [3]bool) {
		kind := random.IntN(3 + 3*min(depth, 1))
		if kind < 3 {
			return []string{"Host(`0`)", "Host(`1`)", "Path(`/`)"}[kind], [3]bool{kind != 1, kind != 0, kind == 2}
		}
		left, may := build(depth - 1)
		right, other := build(depth - 1)
		for i := range may {
			may[i] = []bool{may[i] && other[i], may[i] || other[i], !may[i] || strings.Contains(left, "Path")}[kind-3]
		}
		return []string{"(" + left + " && " + right + ")", "(" + left + " || " + right + ")", "!(" + left + ")"}[kind-3], may
	}
	for range 500 {
		rule, may := build(3)
		hosts := hostsOf(rule)
		for i := range may {
			if hosts != nil && may[i] && !slices.Contains(hosts, fmt.Sprint(i)) {
				t.Fatalf("%s can match the host %d, but its hosts are %q", rule, i, hosts)
			}
		}
	}
}

func FuzzAdd(f *testing.F) {
	f.Add(routers(`a: {rule: "Host('a')", middlewares: [both]}`))
	f.Add(labels("...rules[0].if=${A:-b}", "...rules=1", "...manager=/a", "...manager.token=b"))
	f.Add(cacheObject)
	f.Fuzz(func(t *testing.T, text string) {
		if strings.Contains(text, "{{") {
			t.Skip("a template may loop for as long as it likes")
		}
		report, _ := reportOn("input", text)
		for _, finding := range report.Findings {
			if finding.File != "input" || finding.Message == "" {
				t.Fatalf("%+v names no file or no cause", finding)
			}
		}
	})
}
