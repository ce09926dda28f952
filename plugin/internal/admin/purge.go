package admin

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/host"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/invalidate"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/wire"
	"github.com/traefik-lscache/traefik-lscache/plugin/purge"
)

const (
	modeCache  = "cache"
	modeValues = "nosql"

	// Clearing walks every value of the middleware.
	clearTimeout = time.Minute
)

func (m *Manager) purge(rw http.ResponseWriter, req *http.Request) {
	if refusedAsEmpty(rw, req, []string{"name", "path", "regex", "nuster-host", "mode"}) {
		return
	}
	name := req.Header.Get("Name")
	if name != "" && !m.isEverything(name) && m.ruleNamed(name) == nil {
		m.unknownName(rw, name)
		return
	}
	mode, err := m.modeOf(req.Header)
	selector := &purge.Selector{Middleware: m.cache.Name()}
	if err == nil {
		err = m.narrow(selector, req, mode)
	}
	if err != nil {
		http.Error(rw, err.Error(), http.StatusBadRequest)
		return
	}
	if mode == modeCache {
		outcome, failure := m.cache.PurgeAsked(req, "manager", []*purge.Selector{selector})
		reportPurge(rw, req, mode, outcome, failure)
		return
	}
	count, err := m.clearValues(req.Context(), selector)
	if err != nil {
		host.Errorf("the values of %s could not be deleted: %v", m.cache.Name(), err)
		FailValue(rw, err)
		return
	}
	reportPurge(rw, req, mode, &wire.PurgeResponse{Count: count}, nil)
}

// modeOf chooses the values only when the caller names them: by mode, or by a kv rule's name.
func (m *Manager) modeOf(header http.Header) (string, error) {
	switch strings.ToLower(header.Get("Mode")) {
	case modeCache:
		return modeCache, nil
	case modeValues, "kv":
		return modeValues, nil
	case "":
		name := header.Get("Name")
		if rule := m.ruleNamed(name); rule != nil && rule.KV && !m.isEverything(name) {
			return modeValues, nil
		}
		return modeCache, nil
	}
	return "", fmt.Errorf("mode: %.80q is not cache or nosql", header.Get("Mode"))
}

// narrow applies the first of name, path, regex and host that the request has.
func (m *Manager) narrow(selector *purge.Selector, req *http.Request, mode string) error {
	if name := req.Header.Get("Name"); name != "" {
		if !m.isEverything(name) {
			selector.Rule = name
		}
		return nil
	}
	if path := req.Header.Get("Path"); path != "" {
		if path[0] != '/' || strings.Contains(path, "?") {
			return fmt.Errorf("path: %.80q must start with / and have no query", path)
		}
		selector.Kind = purge.KindPath
		selector.Value = purge.NormalURL(path)
	} else if regex := req.Header.Get("Regex"); regex != "" {
		selector.Kind = purge.KindRegex
		selector.Value = regex
		if err := selector.Compile(); err != nil {
			return fmt.Errorf("regex: %w", err)
		}
	}
	return narrowToHost(selector, req, mode)
}

// Every request has a Host, so beside a path or regex it cannot be told from no choice at all.
// The doubt is settled for safety: the cache is purged for all hosts, and values for that one.
func narrowToHost(selector *purge.Selector, req *http.Request, mode string) error {
	host := req.Header.Get("Nuster-Host")
	if host == "" && (selector.Kind == purge.KindAll || mode == modeValues) {
		host = req.Host
		if host == "" {
			return errors.New("send one of the headers name, path, regex and nuster-host")
		}
	}
	if strings.ContainsAny(host, "/ ") {
		return fmt.Errorf("nuster-host: %.80q is not a host, such as example.com or example.com:8080", host)
	}
	if host != "*" {
		selector.Host = strings.ToLower(host)
	}
	return nil
}

func (m *Manager) clearValues(parent context.Context, selector *purge.Selector) (int64, error) {
	request := &wire.ClearValuesRequest{Selectors: []*purge.Selector{selector}}
	ctx, cancel := context.WithTimeout(parent, clearTimeout)
	answer, err := m.cache.Call(ctx, ClearMethod, request.Encode())
	cancel()
	response := &wire.ClearValuesResponse{}
	if err == nil {
		err = response.Decode(answer)
	}
	return response.Count, err
}

func reportPurge(rw http.ResponseWriter, req *http.Request, mode string, outcome *wire.PurgeResponse, failure error) {
	if !invalidate.Acknowledge(rw, outcome, failure) {
		return
	}
	facts := map[string]interface{}{"mode": mode, "purged": outcome.Count}
	if outcome.Pending != "" {
		facts["pending"] = outcome.Pending
	}
	reply(rw, req, fmt.Sprintf("mode: %s\npurged: %d\n%s", mode, outcome.Count, invalidate.PendingLine(outcome)), facts)
}
