package service

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"
	"sync"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	"github.com/traefik-lscache/traefik-lscache/agent/internal/index"
	"github.com/traefik-lscache/traefik-lscache/agent/internal/question"
	"github.com/traefik-lscache/traefik-lscache/agent/internal/store"
	"github.com/traefik-lscache/traefik-lscache/plugin/purge"
	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

const (
	maxQuestionSize = 32 << 10
	// One call asks at most this many middlewares.
	maxExplainers = 8
	// A plugin answers with its next report, which it sends about once a second.
	answerTimeout = 6 * time.Second
)

// Explain implements pb.AdminServer.
func (a *Admin) Explain(ctx context.Context, request *pb.ExplainRequest) (*pb.ExplainResponse, error) {
	q := request.GetQuestion()
	if q.GetHost() == "" || !strings.HasPrefix(q.Url, "/") || (q.Scheme != "http" && q.Scheme != "https") {
		return nil, invalidText("a question needs the scheme http or https, a host, and a URL that starts with /")
	}
	if proto.Size(q) > maxQuestionSize {
		return nil, invalidText("the URL and the headers may have 32 KiB together")
	}
	middlewares, err := a.explainers(q, request.Sites)
	if err != nil {
		return nil, err
	}
	explanations, failures := make([]*pb.Explanation, len(middlewares)), make([]error, len(middlewares))
	var asked sync.WaitGroup
	for i, middleware := range middlewares {
		own := &pb.Question{Middleware: middleware, Scheme: q.Scheme, Host: q.Host, Url: q.Url, Headers: q.Headers}
		asked.Go(func() { explanations[i], failures[i] = a.explainIn(ctx, own) })
	}
	asked.Wait()
	return &pb.ExplainResponse{Explanations: explanations}, cmp.Or(failures...)
}

// explainers chooses the middlewares to ask. Neither the agent nor a plugin knows Traefik's routers,
// so it goes by which of them have served the host.
func (a *Admin) explainers(q *pb.Question, sites []string) ([]string, error) {
	host := purge.SiteOf(q.Host)
	ofHost, ofSites := map[string]bool{}, map[string]bool{}
	note := func(scope index.Scope, _, _ int64) {
		ofHost[scope.Middleware] = ofHost[scope.Middleware] || scope.Site == host || purge.SiteOf(scope.Host) == host
		ofSites[scope.Middleware] = ofSites[scope.Middleware] || slices.Contains(sites, scope.Site)
	}
	a.cache.store.EachScope("", note)
	a.cache.tally.EachSite(func(middleware, site string) { note(index.Scope{Middleware: middleware, Site: site}, 0, 0) })

	var attached, serving []string
	for _, use := range a.cache.tally.Memory(q.Middleware) {
		if len(sites) == 0 || ofSites[use.Middleware] {
			attached = append(attached, use.Middleware)
			if ofHost[use.Middleware] {
				serving = append(serving, use.Middleware)
			}
		}
	}
	if serving == nil {
		serving = attached
	}
	switch {
	case serving == nil && len(sites) > 0:
		return nil, status.Error(codes.FailedPrecondition, "no such middleware is attached that has served this token's sites")
	case serving == nil:
		return nil, status.Error(codes.FailedPrecondition, "no such middleware is attached to this agent, and only a running one can read the request")
	case len(serving) > maxExplainers:
		return nil, status.Errorf(codes.FailedPrecondition, "%d middlewares could serve this host; name one with --middleware", len(serving))
	}
	return serving, nil
}

// explainIn asks a second time if the entries vary, since only the first answer says which they are.
func (a *Admin) explainIn(ctx context.Context, q *pb.Question) (*pb.Explanation, error) {
	reading, err := a.ask(ctx, q)
	if err != nil {
		return nil, err
	}
	for _, key := range reading.Keys {
		// A key's vary text only grows, so the longest is the one that a lookup would use.
		vary := ""
		for _, found := range a.entriesOf(key) {
			if len(found.Entry.Vary) > len(vary) {
				vary = found.Entry.Vary
			}
		}
		if vary != "" {
			q.Varies = append(q.Varies, vary)
		}
	}
	if q.Varies != nil {
		if reading, err = a.ask(ctx, q); err != nil {
			return nil, err
		}
	}
	explanation := &pb.Explanation{Reading: reading}
	met := a.entryFor(reading)
	if met != nil {
		explanation.Entry, explanation.Headers = listing(met), met.Entry.Headers
	}
	sameURL, _ := a.cache.store.Select(&purge.Selector{Kind: purge.KindURL, Value: reading.Url, Site: reading.Site, Middleware: q.Middleware}, 0, maxPageSize)
	for _, found := range sameURL {
		if !found.Entry.Part && found.Entry.Id != explanation.Entry.GetId() {
			explanation.OtherEntries++
		}
	}
	return explanation, nil
}

func (a *Admin) ask(ctx context.Context, q *pb.Question) (*pb.Reading, error) {
	limited, cancel := context.WithTimeout(ctx, answerTimeout)
	defer cancel()
	reading, err := a.cache.questions.Ask(limited, q, a.cache.hub.Notify)
	switch {
	case errors.Is(err, question.ErrTooMany):
		return nil, status.Error(codes.ResourceExhausted, err.Error())
	case ctx.Err() != nil:
		return nil, status.FromContextError(ctx.Err()).Err()
	case err != nil:
		return nil, status.Errorf(codes.FailedPrecondition, "no plugin answered for %s: Traefik is very busy, or its plugin is older than this agent", q.Middleware)
	}
	return reading, nil
}

// entriesOf does not count as a hit, as a lookup would.
func (a *Admin) entriesOf(key string) []*store.Found {
	found, _ := a.cache.store.Select(&purge.Selector{Kind: purge.KindKey, Value: key}, 0, maxPageSize)
	return found
}

func (a *Admin) entryFor(reading *pb.Reading) *store.Found {
	for _, key := range reading.Keys {
		entries := a.entriesOf(key)
		for _, variant := range reading.Variants {
			if at := slices.IndexFunc(entries, func(found *store.Found) bool { return found.Entry.Variant == variant }); at >= 0 {
				return entries[at]
			}
		}
	}
	return nil
}
