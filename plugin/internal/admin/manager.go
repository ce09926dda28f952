package admin

import (
	"context"
	"crypto/sha256"
	"crypto/subtle"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"strings"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/config"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/spelling"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/wire"
	"github.com/traefik-lscache/traefik-lscache/plugin/purge"
)

// This file serves the manager API, whose calls are those of nuster: GET for statistics,
// POST to change rules and DELETE to purge. It reaches one middleware's data and nothing else.

// Cache is what the manager needs of one middleware's cache.
type Cache interface {
	// Name is Traefik's name for the middleware, such as "cache@file".
	Name() string
	PurgeAsked(req *http.Request, source string, selectors []*purge.Selector) (*wire.PurgeResponse, error)
	// Rules returns the configured rules with the changes applied.
	Rules() []*config.Rule
	SetRules(changes []*wire.RuleChange) error
	Stats() *wire.StatsResponse
	Call(ctx context.Context, method string, request []byte) ([]byte, error)
}

// Manager is the handler of manager.path.
type Manager struct {
	settings *config.Settings
	cache    Cache
}

// NewManager returns the manager of one middleware.
func NewManager(s *config.Settings, cache Cache) *Manager {
	return &Manager{settings: s, cache: cache}
}

func (m *Manager) ServeHTTP(rw http.ResponseWriter, req *http.Request) {
	rw.Header().Set("Cache-Control", "no-store")
	if !m.settings.PurgeAllowed.Contains(m.settings.ClientIP(req)) && !m.HasToken(req) {
		m.refuse(rw)
		return
	}
	switch req.Method {
	case http.MethodGet, http.MethodHead:
		m.stats(rw, req)
	case http.MethodPost:
		m.changeRules(rw, req)
	case http.MethodDelete:
		m.purge(rw, req)
	default:
		rw.Header().Set("Allow", "GET, HEAD, POST, DELETE")
		http.Error(rw, "the manager API takes GET, POST and DELETE", http.StatusMethodNotAllowed)
	}
}

// HasToken reports whether the request bears manager.token. It compares hashes, so that the time
// taken shows neither the token's bytes nor its length.
func (m *Manager) HasToken(req *http.Request) bool {
	scheme, token, _ := strings.Cut(req.Header.Get("Authorization"), " ")
	if m.settings.Manager.Token == "" || !strings.EqualFold(scheme, "Bearer") {
		return false
	}
	got := sha256.Sum256([]byte(strings.TrimSpace(token)))
	want := sha256.Sum256([]byte(m.settings.Manager.Token))
	return subtle.ConstantTimeCompare(got[:], want[:]) == 1
}

func (m *Manager) refuse(rw http.ResponseWriter) {
	if m.settings.Manager.Token == "" {
		http.Error(rw, "this address is not in purgeAllowed", http.StatusForbidden)
		return
	}
	rw.Header().Set("WWW-Authenticate", `Bearer realm="lscache"`)
	http.Error(rw, "send the token as Authorization: Bearer TOKEN, or call from an address in purgeAllowed", http.StatusUnauthorized)
}

// isEverything reports whether name is "*" or the middleware's own, with or without its provider.
func (m *Manager) isEverything(name string) bool {
	short, _, _ := strings.Cut(m.cache.Name(), "@")
	return name == "*" || name == short || name == m.cache.Name()
}

func (m *Manager) ruleNamed(name string) *config.Rule {
	for _, rule := range m.settings.Rules {
		if rule.Name == name {
			return rule
		}
	}
	return nil
}

func (m *Manager) unknownName(rw http.ResponseWriter, name string) {
	names := []string{m.cache.Name()}
	for _, rule := range m.settings.Rules {
		names = append(names, rule.Name)
	}
	message := fmt.Sprintf("name: %.80q is not this middleware or one of its rules; did you mean %s?", name, spelling.Nearest(name, names))
	http.Error(rw, message, http.StatusNotFound)
}

// refusedAsEmpty keeps a script's unset variable from turning a narrow call into a wide one.
func refusedAsEmpty(rw http.ResponseWriter, req *http.Request, names []string) bool {
	for _, name := range names {
		if values := req.Header.Values(name); len(values) > 0 && values[0] == "" {
			http.Error(rw, name+": the header is empty", http.StatusBadRequest)
			return true
		}
	}
	return false
}

// reply sends text, or the same facts as JSON to a client that asks for it.
func reply(rw http.ResponseWriter, req *http.Request, text string, facts map[string]interface{}) {
	rw.Header().Set("Content-Type", "text/plain; charset=utf-8")
	rw.Header().Set("X-Content-Type-Options", "nosniff")
	if strings.Contains(strings.ToLower(req.Header.Get("Accept")), "application/json") || req.URL.Query().Get("format") == "json" {
		encoded, err := json.MarshalIndent(facts, "", "  ")
		if err != nil {
			http.Error(rw, err.Error(), http.StatusInternalServerError)
			return
		}
		rw.Header().Set("Content-Type", "application/json")
		text = string(encoded) + "\n"
	}
	rw.WriteHeader(http.StatusOK)
	_, _ = io.WriteString(rw, text)
}
