package harness

import (
	"maps"
	"slices"
	"testing"
	"time"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/stack"
)

// Scenario is a running set-up. Its own Get, Do and Go ask the first Traefik.
type Scenario struct {
	*Client
	Backend  *Backend
	Agent    *Agent // nil with MemoryOnly
	Traefik  *Traefik
	Traefiks []*Traefik

	t     *testing.T
	clock *clock
	setup *setup

	foreignAgent bool // it has no agent, or one that the harness did not make for it
}

// Start marks the test as parallel and starts the set-up. It returns once every plugin is attached.
func Start(t *testing.T, config Config, options ...Option) *Scenario {
	t.Helper()
	s := prepare(t, config, options)
	s.start()
	return s
}

// ConfigError returns the message with which the plugin refuses these settings.
func ConfigError(t *testing.T, config Config, options ...Option) string {
	t.Helper()
	s := prepare(t, config, append(options, MemoryOnly()))
	err := startTraefik(s).RouterErrors()
	if err == nil {
		t.Fatalf("the plugin accepted %v", config)
	}
	return err.Error()
}

// Sibling starts another agent with Traefiks of its own, on the same backend and clock.
func (s *Scenario) Sibling(config Config, options ...Option) *Scenario {
	s.t.Helper()
	sibling := &Scenario{t: s.t, Backend: s.Backend, clock: s.clock, setup: newSetup(config, options)}
	sibling.start()
	return sibling
}

// EachTier runs a scenario once for each place that a hit can come from: memory with no agent,
// memory with one, the agent's socket, and the agent's files.
func EachTier(t *testing.T, config Config, scenario func(*testing.T, *Scenario), options ...Option) {
	t.Helper()
	t.Parallel()
	noMemory := Config{"memory": 0}
	maps.Copy(noMemory, config)
	run := func(name string, config Config, extra ...Option) {
		t.Run(name, func(t *testing.T) { scenario(t, Start(t, config, append(extra, options...)...)) })
	}
	run("memory only", config, MemoryOnly())
	run("memory", config)
	run("socket", noMemory)
	run("files", noMemory, SharedStore())
}

func newSetup(config Config, options []Option) *setup {
	s := &setup{traefiks: 1, caches: map[string]Config{"cache": config}, neighbours: stack.Map{}, routers: map[string]Config{}, services: stack.Map{}}
	for _, option := range slices.Concat(packageOptions, options) {
		option(s)
	}
	if len(s.routers) == 0 {
		Chain("cache")(s)
	}
	return s
}

func prepare(t *testing.T, config Config, options []Option) *Scenario {
	t.Helper()
	s := &Scenario{t: t, setup: newSetup(config, options)}
	if s.setup.http3 || s.setup.fastProxy {
		Needs(t)
	}
	if !s.setup.serial {
		t.Parallel()
	}
	s.clock = &clock{}
	s.Backend = startBackend(t, s.clock)
	for _, backend := range s.setup.backends {
		backend.follow(s.clock)
	}
	return s
}

func (s *Scenario) start() {
	s.t.Helper()
	if !s.setup.memoryOnly {
		s.Agent = newAgent(s.t, s.setup.agentFlags, s.setup.agentToken)
		if !s.setup.agentDown {
			s.Agent.Start()
		}
	}
	for range s.setup.traefiks {
		s.AddTraefik()
	}
}

// AddTraefik starts one more Traefik with the same configuration.
func (s *Scenario) AddTraefik() *Traefik {
	s.t.Helper()
	traefik := startTraefik(s)
	Must(s.t, traefik.RouterErrors())
	s.Traefiks = append(s.Traefiks, traefik)
	s.Traefik, s.Client = s.Traefiks[0], s.Traefiks[0].Client
	if s.Agent != nil {
		s.Agent.traefiks = s.Traefiks
		if s.Agent.Process != nil && s.Agent.Running() {
			s.Agent.AwaitPlugins()
		}
	}
	return traefik
}

// Reload makes every Traefik build its middlewares anew.
func (s *Scenario) Reload() {
	s.t.Helper()
	for _, traefik := range s.Traefiks {
		Must(s.t, traefik.Reload(s.dynamic()))
	}
}

// Reconfigure replaces the settings of the middleware "cache".
func (s *Scenario) Reconfigure(config Config) {
	s.t.Helper()
	s.setup.caches["cache"] = config
	s.Reload()
	Must(s.t, s.Traefik.RouterErrors())
}

// Advance moves the clock of the plugins and the backend forward. Leases and timeouts do not follow it.
func (s *Scenario) Advance(by time.Duration) {
	s.t.Helper()
	Must(s.t, s.clock.advance(by))
}

// Now returns the time on that clock.
func (s *Scenario) Now() time.Time { return s.clock.now() }

// Middleware returns the name that Traefik gives the plugin for one of the scenario's middlewares.
func (s *Scenario) Middleware(name string) string { return name + "@file" }

func (s *Scenario) settings(config Config) Config {
	// Traefik takes no plugin with empty settings, so one is always given.
	settings := Config{"debug": false}
	if s.Agent != nil {
		settings["agent"] = s.Agent.Address
		// The race detector and random pauses slow every scenario down.
		if s.setup.longTimeout || Race() || jittered() {
			settings["agentTimeout"] = "20s"
		}
		if s.Agent.Token != "" {
			settings["agentToken"] = s.Agent.Token
		}
		if s.setup.sharedStore {
			settings["storeDir"] = s.Agent.Store
		}
	}
	if _, chosen := config["agent"]; chosen || s.Agent == nil {
		s.foreignAgent = true
	}
	maps.Copy(settings, config)
	maps.DeleteFunc(settings, func(_ string, value any) bool { return value == nil })
	return settings
}
