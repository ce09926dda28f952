package stack

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"syscall"

	"gopkg.in/yaml.v3"
)

// Map is a piece of Traefik's configuration.
type Map = map[string]any

// Dynamic is Traefik's dynamic configuration.
type Dynamic struct {
	Routers, Middlewares, Services Map
}

// Router returns a router that passes requests through the middlewares to a service.
func Router(rule, service string, middlewares ...string) Map {
	router := Map{"rule": rule, "service": service}
	if len(middlewares) > 0 {
		router["middlewares"] = middlewares
	}
	return router
}

// Service returns a service with these servers.
func Service(urls ...string) Map {
	var servers []Map
	for _, url := range urls {
		servers = append(servers, Map{"url": url})
	}
	return Map{"loadBalancer": Map{"servers": servers}}
}

// Plugin returns a middleware that runs the cache with these settings.
func Plugin(settings Map) Map {
	return Map{"plugin": Map{"lscache": settings}}
}

// Proxy is Traefik, or the stand-in that cmd/yaegihost builds. Set the fields, then call Start.
type Proxy struct {
	Program   string
	Embedded  bool   // Program is the stand-in
	Dir       string // the working directory, which holds plugins-local
	Env       []string
	FastProxy bool // Traefik's experimental proxy

	// Address is the entry point "web", and API is Traefik's API. Start fills in empty ones.
	Address, API string
	EntryPoints  Map // further entry points
	Static       Map // replaces top-level keys of the static configuration

	*Process
	generation int
}

const generationPath = "/.lscache-e2e/generation"

var controlClient = &http.Client{Timeout: Patience, Transport: &http.Transport{DisableKeepAlives: true}}

// Start returns once the configuration is in force.
func (p *Proxy) Start(dynamic Dynamic) error {
	p.Address, p.API = cmp.Or(p.Address, FreeAddress()), cmp.Or(p.API, FreeAddress())
	entryPoints := Map{"web": Map{"address": p.Address}, "traefik": Map{"address": p.API}}
	maps.Copy(entryPoints, p.EntryPoints)
	static := Map{
		"global":      Map{"checkNewVersion": false, "sendAnonymousUsage": false},
		"log":         Map{"level": "ERROR", "noColor": true},
		"api":         Map{"insecure": true, "dashboard": false},
		"entryPoints": entryPoints,
		"providers":   Map{"providersThrottleDuration": "1ms", "file": Map{"filename": p.dynamicFile()}},
		"experimental": Map{
			"abortOnPluginFailure": true,
			"localPlugins":         Map{"lscache": Map{"moduleName": Module}},
		},
	}
	if p.FastProxy {
		static["experimental"].(Map)["fastProxy"] = Map{}
	}
	maps.Copy(static, p.Static)
	err := errors.Join(writeCertificate(p.Dir), writeYAML(filepath.Join(p.Dir, "traefik.yml"), static), p.write(dynamic))
	if err != nil {
		return err
	}

	command := exec.Command(p.Program, "--configFile=traefik.yml")
	command.Dir, command.Env = p.Dir, append(os.Environ(), p.Env...)
	if p.Process, err = Start(command, filepath.Join(p.Dir, "traefik.log")); err != nil {
		return err
	}
	if err := p.Await(p.isCurrent); err != nil {
		p.Kill()
		return err
	}
	return nil
}

// Reload replaces the dynamic configuration. Every middleware is built anew, even if none changed.
func (p *Proxy) Reload(dynamic Dynamic) error {
	if err := p.write(dynamic); err != nil {
		return err
	}
	if p.Embedded {
		p.Signal(syscall.SIGHUP)
	}
	return p.Await(p.isCurrent)
}

// dynamicFile has a folder to itself, since Traefik watches the whole folder.
func (p *Proxy) dynamicFile() string { return filepath.Join(p.Dir, "dynamic", "dynamic.yml") }

// write adds a router that tells which configuration is in force, and a certificate, which spares
// Traefik from making an RSA key at each reload.
func (p *Proxy) write(dynamic Dynamic) error {
	p.generation++
	routers := Map{"generation": Map{
		"entryPoints": []string{"web"},
		"rule":        "Path(`" + generationPath + "`)",
		"priority":    1 << 20,
		"middlewares": []string{"generation"},
		"service":     "noop@internal",
	}}
	middlewares := Map{"generation": Map{"headers": Map{"customResponseHeaders": Map{"Generation": strconv.Itoa(p.generation)}}}}
	maps.Copy(routers, dynamic.Routers)
	maps.Copy(middlewares, dynamic.Middlewares)
	return writeYAML(p.dynamicFile(), Map{
		"http": Map{"routers": routers, "middlewares": middlewares, "services": dynamic.Services},
		"tls":  Map{"stores": Map{"default": Map{"defaultCertificate": Map{"certFile": certificateFile, "keyFile": keyFile}}}},
	})
}

func (p *Proxy) isCurrent() error {
	response, err := controlClient.Get("http://" + p.Address + generationPath)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	if response.Header.Get("Generation") != strconv.Itoa(p.generation) {
		return errors.New("the configuration was not taken up")
	}
	return nil
}

// RouterErrors returns why routers are out of service, as when the plugin refuses its settings.
func (p *Proxy) RouterErrors() error {
	var text []byte
	err := p.Await(func() (err error) {
		text, err = p.Ask("/api/http/routers?per_page=100000")
		return err
	})
	if err != nil {
		return err
	}
	var routers []struct{ Error []string }
	problems := []error{json.Unmarshal(text, &routers)}
	for _, router := range routers {
		for _, message := range router.Error {
			problems = append(problems, errors.New(message))
		}
	}
	return errors.Join(problems...)
}

// Ask fetches a path of Traefik's API.
func (p *Proxy) Ask(path string) ([]byte, error) {
	response, err := controlClient.Get("http://" + p.API + path)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("%s: %s", path, response.Status)
	}
	return io.ReadAll(response.Body)
}

// Goroutines counts the goroutines. Traefik needs api.debug for it.
func (p *Proxy) Goroutines() (int64, error) {
	return p.profileFigure("goroutine?debug=1", "total")
}

// Heap returns the bytes in use after a collection. Traefik needs api.debug for it.
func (p *Proxy) Heap() (int64, error) {
	// Pools give up their contents at the second collection.
	if _, err := p.Ask("/debug/pprof/heap?gc=1"); err != nil {
		return 0, err
	}
	return p.profileFigure("heap?gc=1&debug=1", "# HeapAlloc =")
}

func (p *Proxy) profileFigure(profile, label string) (int64, error) {
	text, err := p.Ask("/debug/pprof/" + profile)
	if err != nil {
		return 0, err
	}
	return numberAfter(string(text), label)
}

func writeYAML(path string, value Map) error {
	text, err := yaml.Marshal(value)
	if err != nil {
		return err
	}
	if err := WriteFile(path+".new", text); err != nil {
		return err
	}
	return os.Rename(path+".new", path)
}
