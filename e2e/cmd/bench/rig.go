package main

import (
	"cmp"
	"context"
	_ "embed"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"syscall"
	"time"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/stack"
)

const floorModule = "example.com/floor"

//go:embed floor/floor.go
var floorSource []byte

const floorManifest = `displayName: Floor
type: middleware
import: ` + floorModule + `
summary: Answers with constant bytes.
testData: {size: 1}
`

// contender is one way for Traefik to answer. Each has an entry point of its own, so that routing
// costs all the same.
type contender struct {
	name        string
	settings    stack.Map // of the cache; nil for the others
	sharesStore bool
	isFloor     bool
	isRelay     bool // a plugin that only hands the response on
	startPeer   func(r *rig, address string) error
	load        *load // replaces the row's

	address string
	tally
}

func cache(name string, settings stack.Map) *contender {
	c := &contender{name: name, settings: stack.Map{}}
	maps.Copy(c.settings, settings)
	return c
}

func floor() *contender { return &contender{name: "floor", isFloor: true} }

// rig is the processes of one row.
type rig struct {
	ctx          context.Context
	row          string
	report       *report
	build        build
	agentProgram string
	storeSize    string
	secure       bool // the entry points speak TLS

	dir       string
	origin    *origin
	agent     *stack.Agent
	traefik   *stack.Proxy
	processes []*stack.Process
	loads     int // how often wrk has run
}

func (r *rig) start(contenders ...*contender) error {
	var err error
	if r.dir, err = os.MkdirTemp("", "lscache-bench"); err != nil {
		return err
	}
	r.origin = startOrigin()
	r.agent = &stack.Agent{Program: r.agentProgram, Dir: r.dir, Flags: []string{"--max-size", cmp.Or(r.storeSize, "16g")}}
	if err := r.agent.Start(); err != nil {
		return err
	}
	r.processes = append(r.processes, r.agent.Process)

	if err := r.prepareTraefik(); err != nil {
		return err
	}
	dynamic := stack.Dynamic{Routers: stack.Map{}, Middlewares: stack.Map{}, Services: stack.Map{}}
	for i, c := range contenders {
		if err := r.route(dynamic, fmt.Sprint("contender", i), c); err != nil {
			return err
		}
	}
	if err := r.traefik.Start(dynamic); err != nil {
		return err
	}
	r.processes = append(r.processes, r.traefik.Process)
	if err := r.traefik.RouterErrors(); err != nil {
		return err
	}
	return r.agent.AwaitWatchers(1)
}

func (r *rig) prepareTraefik() error {
	r.traefik = &stack.Proxy{Program: r.build.program, Dir: r.dir, EntryPoints: stack.Map{}, Static: stack.Map{
		// Debugging also turns on the block and mutex profiles, which cost a little.
		"api": stack.Map{"insecure": true, "dashboard": false, "debug": *profiles != ""},
		"experimental": stack.Map{"abortOnPluginFailure": true, "localPlugins": stack.Map{
			"lscache": stack.Map{"moduleName": stack.Module},
			"floor":   stack.Map{"moduleName": floorModule},
		}},
	}}
	plugins := filepath.Join(r.dir, "plugins-local")
	return errors.Join(
		stack.InstallPlugin(plugins),
		stack.WriteFile(filepath.Join(plugins, "src", floorModule, "floor.go"), floorSource),
		stack.WriteFile(filepath.Join(plugins, "src", floorModule, ".traefik.yml"), []byte(floorManifest)))
}

func (r *rig) route(dynamic stack.Dynamic, name string, c *contender) error {
	upstream := r.origin.URL
	switch {
	case c.settings != nil:
		settings := stack.Map{"agent": r.agent.Address}
		if c.sharesStore {
			settings["storeDir"] = r.agent.Store
		}
		maps.Copy(settings, c.settings)
		dynamic.Middlewares[name] = stack.Plugin(settings)
	case c.isFloor:
		dynamic.Middlewares[name] = stack.Map{"plugin": stack.Map{"floor": stack.Map{"size": pageSize}}}
	case c.isRelay:
		dynamic.Middlewares[name] = stack.Map{"plugin": stack.Map{"floor": stack.Map{"size": 0}}}
	case c.startPeer != nil:
		address := stack.FreeAddress()
		if err := c.startPeer(r, address); err != nil {
			return err
		}
		upstream = "http://" + address
	}

	router := stack.Router("PathPrefix(`/`)", name)
	if dynamic.Middlewares[name] != nil {
		router["middlewares"] = []string{name}
	}
	c.address = stack.FreeAddress()
	r.traefik.EntryPoints[name] = stack.Map{"address": c.address}
	if r.secure {
		router["tls"] = stack.Map{}
	}
	router["entryPoints"] = []string{name}
	dynamic.Routers[name], dynamic.Services[name] = router, stack.Service(upstream)
	return nil
}

// awaitQuiet lets the agent finish its compressed copies, and the kernel its writes, so that no
// contender's turn pays for them.
func (r *rig) awaitQuiet() {
	r.awaitRest(r.agent.Process, 10*time.Millisecond)
	syscall.Sync()
}

// awaitRest waits until a process uses no more than this much CPU in 300 ms.
func (r *rig) awaitRest(process *stack.Process, idle time.Duration) {
	for r.ctx.Err() == nil {
		before := process.CPUTime()
		if time.Sleep(300 * time.Millisecond); process.CPUTime()-before <= idle {
			return
		}
	}
}

func (r *rig) close() {
	for _, process := range slices.Backward(r.processes) {
		process.Kill()
	}
	if r.origin != nil {
		r.origin.CloseClientConnections()
		r.origin.Close()
	}
	_ = os.RemoveAll(r.dir)
	r.processes, r.origin = nil, nil
}

func (r *rig) result(label string, value float64) { r.report.add(r.row, r.build.name, label, value) }

func (r *rig) figure(name string, values []float64, unit, note string) {
	r.report.figures = append(r.report.figures, figure{r.row, r.build.name, name, values, unit, note})
	fmt.Fprintf(os.Stderr, "  %-16s %s %s  %s\n", name, number(median(values)), unit, note)
}
