package admin

import (
	"context"
	"net/http"
	"time"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/agentclient"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/config"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/host"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/wire"
	"github.com/traefik-lscache/traefik-lscache/plugin/purge"
)

// This file serves the key-value store over HTTP. The values live in the agent alone: with no
// copy in any Traefik, every read sees the latest acknowledged write.

// Methods of the KeyValue service.
const (
	setMethod    = "/lscache.v1.KeyValue/Set"
	getMethod    = "/lscache.v1.KeyValue/Get"
	deleteMethod = "/lscache.v1.KeyValue/Delete"
	ClearMethod  = "/lscache.v1.KeyValue/Clear"
)

const (
	codeDataLoss = 15

	// Unlike a lookup, a call here has no backend to fall back on, and a write waits for the disk.
	extraPatience = 5 * time.Second
)

// Agent makes unary calls to the agent.
type Agent interface {
	Call(ctx context.Context, method string, request []byte) ([]byte, error)
}

// exchange is one request to the store.
type exchange struct {
	rw       http.ResponseWriter
	req      *http.Request
	agent    Agent
	settings *config.Settings
	rule     *config.Rule
	subject  *purge.Subject
	held     int64 // its share of the bytes in transit
}

// ServeValue answers a request that a kv rule has matched. The subject's middleware and key name the value.
func ServeValue(rw http.ResponseWriter, req *http.Request, agent Agent, s *config.Settings, rule *config.Rule, subject *purge.Subject) {
	x := &exchange{rw: rw, req: req, agent: agent, settings: s, rule: rule, subject: subject}
	defer x.release()
	rw.Header().Set("Cache-Control", "private, no-cache")
	switch req.Method {
	case http.MethodGet, http.MethodHead:
		x.get()
	case http.MethodPost, http.MethodPut:
		x.set()
	case http.MethodDelete:
		x.remove()
	case s.Manager.PurgeMethod:
		if s.PurgeAllowed.Contains(s.ClientIP(req)) {
			x.remove()
		} else {
			http.Error(rw, "this address is not in purgeAllowed", http.StatusForbidden)
		}
	default:
		rw.Header().Set("Allow", "GET, HEAD, POST, PUT, DELETE")
		http.Error(rw, "the key-value store takes GET, HEAD, POST, PUT and DELETE", http.StatusMethodNotAllowed)
	}
}

func (x *exchange) remove() {
	if x.refusedAsConditional() {
		return
	}
	request := &wire.DeleteValueRequest{Middleware: x.subject.Middleware, Key: x.subject.Key}
	if _, ok := x.call(deleteMethod, request.Encode()); ok {
		x.rw.WriteHeader(http.StatusOK)
	}
}

// call answers the client itself if the call fails.
func (x *exchange) call(method string, request []byte) ([]byte, bool) {
	if x.settings.Agent.Network == "" {
		http.Error(x.rw, "the key-value store needs an agent, and none is configured", http.StatusServiceUnavailable)
		return nil, false
	}
	ctx, cancel := context.WithTimeout(x.req.Context(), x.settings.Agent.Timeout+extraPatience)
	reply, err := x.agent.Call(ctx, method, request)
	cancel()
	if err != nil && x.req.Context().Err() == nil {
		host.Errorf("key-value store of %s: %v", x.subject.Middleware, err)
	}
	if err != nil {
		FailValue(x.rw, err)
	}
	return reply, err == nil
}

// FailValue answers for a call of the KeyValue service that failed. The error itself can name the
// agent's address or files, so the client does not get it.
func FailValue(rw http.ResponseWriter, err error) {
	switch agentclient.Code(err) {
	case agentclient.CodeResourceExhausted:
		http.Error(rw, "the key-value store is full", http.StatusInsufficientStorage)
	case agentclient.CodeInvalidArgument:
		http.Error(rw, "the key or the content type is too long", http.StatusBadRequest)
	case codeDataLoss:
		http.Error(rw, "the stored value is damaged", http.StatusInternalServerError)
	default:
		unavailable(rw, "the key-value store is unavailable")
	}
}

func unavailable(rw http.ResponseWriter, message string) {
	rw.Header().Set("Retry-After", "1")
	http.Error(rw, message, http.StatusServiceUnavailable)
}
