package lease

import (
	"context"
	"errors"
	"time"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/agentclient"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/host"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/memory"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/warm"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/wire"
	"github.com/traefik-lscache/traefik-lscache/plugin/purge"
)

const (
	// The agent may have to wait out another watcher's lease. A frozen agent ends the call sooner,
	// by costing this link its own.
	purgeTimeout = 15 * time.Second
	// The source of a purge that nobody asked for: any POST makes one (RFC 9111, 4.4).
	invalidation = "invalidation"
)

// Purge returns once the purge holds everywhere or, with the agent away, once it holds here and is
// queued. An invalidation returns by the agent's timeout. The result is the number of entries reached.
func (l *Link) Purge(request *wire.PurgeRequest) int64 {
	outcome, _ := l.PurgeAndReport(request)
	return outcome.Count
}

// PurgeAndReport is Purge for a sender who waits to hear where the purge has yet to arrive. The error
// says that the agent does not accept this link's token. The outcome is never nil.
func (l *Link) PurgeAndReport(request *wire.PurgeRequest) (*wire.PurgeResponse, error) {
	began := time.Now()
	count := l.apply(request)
	if l.Client == nil {
		return &wire.PurgeResponse{Count: count}, nil
	}
	if request.Source == invalidation {
		l.invalidate(request)
		return &wire.PurgeResponse{Count: count}, nil
	}
	outcome, delivered := l.deliver(request)
	if delivered {
		outcome.Count += count
		return outcome, nil
	}
	l.passOn(request)
	l.outwaitOthers(began)
	outcome, err := l.whileQueued(count)
	return outcome, err
}

// whileQueued describes a purge that was queued. The queue may have been delivered during the wait.
func (l *Link) whileQueued(count int64) (*wire.PurgeResponse, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	outcome := &wire.PurgeResponse{Count: count}
	if len(l.queue) == 0 {
		return outcome, nil
	}
	if l.rejection != "" {
		return outcome, errors.New("the agent does not accept agentToken: " + l.rejection)
	}
	outcome.Pending = "the agent cannot be reached, so the purge holds in this Traefik and waits to be delivered"
	return outcome, nil
}

// noteRejection takes the reason why a watch stream has ended.
func (l *Link) noteRejection(cause error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.rejection = ""
	if code := agentclient.Code(cause); code == agentclient.CodePermissionDenied || code == agentclient.CodeUnauthenticated {
		l.rejection = cause.Error()
	}
}

// outwaitOthers keeps a queued purge final for the Traefiks that have lost the agent too: it waits
// until the purge is delivered, or until they doubt all that they had when it began.
func (l *Link) outwaitOthers(began time.Time) {
	l.mu.Lock()
	needed, replayed := l.terms.Shared && len(l.queue) > 0, l.replayed
	l.mu.Unlock()
	if needed {
		replayed.WaitFor(l.life, detachedLifeMs*time.Millisecond-time.Since(began))
	}
}

// invalidate leaves a slow purge to finish in the background. Until the agent has echoed it, the store
// may still have what it removes, so NewFence keeps requests away.
func (l *Link) invalidate(request *wire.PurgeRequest) {
	done := host.NewEvent()
	l.mu.Lock()
	l.unechoed[request.ID] = false
	l.mu.Unlock()
	host.Go(func() {
		if _, delivered := l.deliver(request); !delivered {
			l.passOn(request)
		}
		l.noteEcho(request.ID)
		done.Fire()
	})
	if host.Within(done, l.Timeout) {
		return
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if overdue, found := l.unechoed[request.ID]; found && !overdue {
		l.unechoed[request.ID] = true
		l.overdue++
	}
}

func (l *Link) noteEcho(id string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.unechoed[id] {
		l.overdue--
	}
	delete(l.unechoed, id)
}

// apply is for a purge that has not come from the agent. The agent's echo repeats it, and so catches
// the entries that were read from the agent in between.
func (l *Link) apply(request *wire.PurgeRequest) int64 {
	request = compiled(request)
	l.mu.Lock()
	l.remember(request)
	members, attached := l.members, l.attached
	l.mu.Unlock()
	return walk(members, request.Selectors, attached)
}

// walk purges the members' tiers. attached says that the agent's store can stand in for them.
func walk(members []*Member, selectors []*purge.Selector, attached bool) int64 {
	count := int64(0)
	var others []*purge.Selector
	for _, selector := range selectors {
		if terms := purge.TermsOfURL(selector); selector.Implied && len(terms) > 0 && len(members) > 1 {
			count += walkHolders(members, selector, terms, attached)
		} else {
			others = append(others, selector)
		}
	}
	if len(others) == 0 {
		return count
	}
	return count + walkAll(members, others, attached)
}

// walkHolders is for the URL of a write, which few of the members can have.
func walkHolders(members []*Member, selector *purge.Selector, terms []string, attached bool) int64 {
	var holders []*Member
	for i := 0; i < len(members); i++ {
		if memory.MayHold(members[i].Tier, terms) {
			holders = append(holders, members[i])
		}
	}
	return walkAll(holders, []*purge.Selector{selector}, attached)
}

func walkAll(members []*Member, selectors []*purge.Selector, attached bool) int64 {
	count := int64(0)
	for _, member := range members {
		if attached && len(selectors) > 1 {
			member.Tier.Lighten(selectors, member.Name)
		}
		for _, selector := range selectors {
			if selector.Middleware == "" || selector.Middleware == member.Name {
				count += member.Tier.Purge(selector, attached)
				warm.Purged(member.Warm, selector)
			}
		}
	}
	return count
}

// compiled returns a copy, since Compile writes to selectors that other goroutines may be matching with.
// It widens one that it cannot read, such as a newer agent's: never drop a purge.
func compiled(request *wire.PurgeRequest) *wire.PurgeRequest {
	copied := &wire.PurgeRequest{ID: request.ID}
	for _, given := range request.Selectors {
		copied.Selectors = append(copied.Selectors, compile(*given))
	}
	return copied
}

func compile(selector purge.Selector) *purge.Selector {
	if selector.Compile() != nil {
		selector.Kind = purge.KindAll
		selector.Scope = purge.ScopeAny
	}
	return &selector
}

// deliver sends a purge to the agent, or else queues it.
func (l *Link) deliver(request *wire.PurgeRequest) (*wire.PurgeResponse, bool) {
	l.mu.Lock()
	s := l.session
	l.mu.Unlock()
	if s != nil {
		stored, err := l.send(s, request)
		if err == nil {
			return stored, true
		}
		host.Errorf("a purge did not reach the agent at %s and is queued: %v", l.address, err)
	}
	l.postpone(request.Selectors)
	// This takes the place of the echo.
	l.apply(request)
	return nil, false
}

func (l *Link) send(s *session, request *wire.PurgeRequest) (*wire.PurgeResponse, error) {
	stored, err := l.call(s, request)
	switch agentclient.Code(err) {
	case agentclient.CodeInvalidArgument, agentclient.CodeResourceExhausted:
		host.Errorf("the agent refused a purge, so its whole site is purged: %v", err)
		return l.call(s, &wire.PurgeRequest{ID: request.ID, Selectors: wholeSites(request.Selectors), Source: request.Source})
	case agentclient.CodePermissionDenied:
		return l.sendAllowed(s, request)
	}
	return stored, err
}

// sendAllowed leaves out what the token may not purge. Queued, that would keep the link from ever attaching.
func (l *Link) sendAllowed(s *session, request *wire.PurgeRequest) (*wire.PurgeResponse, error) {
	total := &wire.PurgeResponse{}
	for _, selector := range request.Selectors {
		stored, err := l.call(s, &wire.PurgeRequest{ID: request.ID, Selectors: []*purge.Selector{selector}, Source: request.Source})
		if agentclient.Code(err) == agentclient.CodePermissionDenied {
			host.Errorf("agentToken may not purge the site %.200q, so the agent keeps its entries: %v", selector.Site, err)
			total.Pending = "agentToken may not purge this site, so the agent keeps its entries"
		} else if err != nil {
			return total, err
		}
		total.Count += stored.Count
	}
	return total, nil
}

func (l *Link) call(s *session, request *wire.PurgeRequest) (*wire.PurgeResponse, error) {
	ctx, cancel := context.WithTimeout(s.ctx, purgeTimeout)
	reply, err := l.Client.Call(ctx, agentclient.Purge, request.Encode())
	cancel()
	response := &wire.PurgeResponse{}
	if err == nil {
		err = response.Decode(reply)
	}
	return response, err
}
