package harness

import "github.com/traefik-lscache/traefik-lscache/e2e/internal/stack"

// Config is a middleware's settings, as they would be written in YAML. A nil value removes a
// setting that the harness would supply.
type Config = stack.Map

// Option changes a scenario's set-up. The default is one Traefik, which sends every request
// through the middleware "cache" to the backend, and one agent on a Unix socket.
type Option func(*setup)

type setup struct {
	serial, memoryOnly, agentDown, sharedStore, tls, ipv6, h2c, debugLog, unobserved, ownProcess bool

	http3, fastProxy bool // real Traefik only

	longTimeout bool

	traefiks   int
	agentFlags []string
	agentToken string
	upstream   string
	caches     map[string]Config
	neighbours stack.Map
	routers    map[string]Config
	services   stack.Map
	backends   []*Backend // besides the scenario's own
}

func (s *setup) needsOwnProcess() bool {
	return s.ownProcess || s.fastProxy || s.tls || s.ipv6 || s.debugLog || s.unobserved || s.agentToken != ""
}

// OwnProcess starts a Traefik that no other scenario has used, for a test of its log or its size.
func OwnProcess() Option { return func(s *setup) { s.ownProcess = true } }

// Serial leaves out the call of t.Parallel, for a test that has made it or must run alone.
func Serial() Option { return func(s *setup) { s.serial = true } }

// MemoryOnly starts no agent and configures none.
func MemoryOnly() Option { return func(s *setup) { s.memoryOnly = true } }

// AgentDown configures an agent that does not run until Agent.Start.
func AgentDown() Option { return func(s *setup) { s.agentDown = true } }

// AgentFlags adds flags to `lscache serve`.
func AgentFlags(flags ...string) Option {
	return func(s *setup) { s.agentFlags = append(s.agentFlags, flags...) }
}

// AgentTCP puts the agent on a loopback port and behind a token, which the plugin is given.
func AgentTCP(token string) Option { return func(s *setup) { s.agentToken = token } }

// SharedStore lets the plugin read the agent's files.
func SharedStore() Option { return func(s *setup) { s.sharedStore = true } }

// LongLease keeps a plugin attached while a crowd starves it of CPU. A purge would wait as long for a frozen one.
// It includes LongTimeout.
func LongLease() Option {
	return func(s *setup) {
		AgentFlags("--test-lease=10m")(s)
		LongTimeout()(s)
	}
}

// LongTimeout raises agentTimeout to 20 s, so that an agent which a fault or a crowd has slowed does not pass for a frozen one.
func LongTimeout() Option { return func(s *setup) { s.longTimeout = true } }

// Traefiks starts several Traefiks with the same configuration.
func Traefiks(count int) Option { return func(s *setup) { s.traefiks = count } }

// TLS adds the entry point that Client.TLS uses.
func TLS() Option { return func(s *setup) { s.tls = true } }

// HTTP3 is TLS with the listener that Client.HTTP3 uses. The test is skipped outside `make e2e`.
func HTTP3() Option { return func(s *setup) { s.tls, s.http3 = true, true } }

// FastProxy turns on Traefik's experimental proxy. The test is skipped outside `make e2e`.
func FastProxy() Option { return func(s *setup) { s.fastProxy = true } }

// IPv6 adds the entry point that Client.From("::1") uses.
func IPv6() Option { return func(s *setup) { s.ipv6 = true } }

// BackendHTTP2 makes Traefik speak HTTP/2 to the backend.
func BackendHTTP2() Option { return func(s *setup) { s.h2c = true } }

// Upstream sends requests to a server of the test's own, instead of the scripted backend.
func Upstream(url string) Option { return func(s *setup) { s.upstream = url } }

// DebugLog makes real Traefik log what the plugin writes to its standard output.
func DebugLog() Option { return func(s *setup) { s.debugLog = true } }

// Unobserved turns off real Traefik's access log, metrics and tracing, whose buffers would blur a
// measure of the plugin's memory.
func Unobserved() Option { return func(s *setup) { s.unobserved = true } }

// Cache defines another cache middleware, on the same agent, for use in a Route.
func Cache(name string, config Config) Option { return func(s *setup) { s.caches[name] = config } }

// Neighbour defines one of Traefik's own middlewares for use in a Route. The embedded host knows
// stripPrefix, addPrefix, replacePath, replacePathRegex, compress, forwardAuth and the custom headers of headers.
func Neighbour(name string, config Config) Option {
	return func(s *setup) { s.neighbours[name] = config }
}

// StripPrefix defines a stripPrefix neighbour.
func StripPrefix(name string, prefixes ...string) Option {
	return Neighbour(name, Config{"stripPrefix": Config{"prefixes": prefixes}})
}

// Compress defines a compress neighbour that speaks gzip.
func Compress(name string) Option {
	return Neighbour(name, Config{"compress": Config{"encodings": []string{"gzip"}}})
}
