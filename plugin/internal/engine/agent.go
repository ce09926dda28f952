package engine

import (
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/config"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/host"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/memory"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/request"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/storage"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/wire"
)

func queryOf(t *transaction, primary string) *storage.Query {
	r := t.request
	q := new(storage.Query)
	q.Settings = t.engine.settings
	q.Key = primary
	q.Visitor = r.Visitor
	q.Spec = t.spec
	q.Encodings = r.Encodings
	q.Private = t.private
	q.KeepData = r.Selection.Suffix == "" || allowMemory(request.Rules(r))
	return q
}

func allowMemory(rules []*config.Rule) bool {
	for _, rule := range rules {
		if !rule.Memory {
			return false
		}
	}
	return true
}

// lookUpAtAgent takes an entry that the request does not accept for none.
func lookUpAtAgent(r *request.Request, a *storage.Attempt, q *storage.Query) *storage.Found {
	found := storage.LookUp(a.Cache, a.Fence, q)
	if found.Copy == nil || memory.Accepted(r, found.Copy.Entry) {
		return found
	}
	found.Copy = nil
	if found.Outcome == wire.OutcomeFresh || found.Outcome == wire.OutcomeFilling {
		found.Outcome = wire.OutcomeMiss
	}
	return found
}

// askAgent looks up the request's own key, and notes in the attempt what the agent knows.
func askAgent(t *transaction, q *storage.Query) *storage.Found {
	a := t.attempt
	found := lookUpAtAgent(t.request, a, q)
	t.now = host.Now()
	if found.Outcome != wire.OutcomeFresh || q.Spec != a.Spec {
		nameAttempt(t, a, q.Spec)
	}
	a.Claim = found.Claim
	if found.Copy != nil && found.Outcome != wire.OutcomeFilling {
		a.Stale = found.Copy
	}
	return found
}

// findUnderChoices looks for a fresh entry under the other keys that a rule may have stored the
// response under. It returns the entry's tier too.
func findUnderChoices(t *transaction) (*memory.Copy, string) {
	t.specs = map[string]*request.Spec{}
	t.attempt.Specs = t.specs
	for _, choice := range t.request.Choices {
		if choice.Key == t.request.Key {
			continue
		}
		if found := find(t, choice.Key); found != nil && isFresh(t, found) {
			return found, "memory"
		}
		q := queryOf(t, choice.Key)
		q.Spec = memory.SpecOf(t.engine.cache.Tier, choice.Key)
		found := lookUpAtAgent(t.request, t.attempt, q).Copy
		t.specs[choice.Key] = q.Spec
		if found != nil && isFresh(t, found) {
			return found, "disk"
		}
	}
	return nil, ""
}
