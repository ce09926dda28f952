package warm

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"
	"golang.org/x/time/rate"

	"github.com/traefik-lscache/traefik-lscache/agent/internal/explain"
	"github.com/traefik-lscache/traefik-lscache/agent/internal/visit"
)

// maxOverloads is how many requests in a row may find the site down or overloaded.
const maxOverloads = 20

var overloadStatus = []int{http.StatusTooManyRequests, http.StatusBadGateway, http.StatusServiceUnavailable, http.StatusGatewayTimeout}

// Options says how hard to warm.
type Options struct {
	Concurrency int
	Rate        float64       // requests a second; 0: no limit
	Variants    []http.Header // each page is requested once with each
	Progress    func()        // called after each page and variant, never concurrently
}

// Summary is what became of each page and variant.
type Summary struct {
	URLs      int                  `json:"urls"`
	Requests  int                  `json:"requests"`
	Stored    int                  `json:"stored"`
	Hits      int                  `json:"hits"`
	NotStored map[string]*Examples `json:"notStored"` // by reason
	Failed    Examples             `json:"failed"`

	OffSite    Examples `json:"offSite"`
	Unreadable Examples `json:"unreadable"`
	Seconds    float64  `json:"seconds"`
}

type run struct {
	*Plan
	options Options
	limiter *rate.Limiter

	mu        sync.Mutex // guards what follows
	summary   Summary
	overloads int
}

// Run requests the pages. When it stops early, the summary covers what was done.
func (p *Plan) Run(ctx context.Context, options Options) (*Summary, error) {
	r := &run{Plan: p, options: options, limiter: rate.NewLimiter(rate.Inf, 1)}
	r.summary = Summary{URLs: len(p.Pages), NotStored: map[string]*Examples{}, OffSite: p.OffSite, Unreadable: p.Unreadable}
	if options.Rate > 0 {
		r.limiter.SetLimit(rate.Limit(options.Rate))
	}
	start := time.Now()
	group, running := errgroup.WithContext(ctx)
	group.SetLimit(options.Concurrency)
	for i := 0; i < len(p.Pages)*len(options.Variants) && running.Err() == nil; i++ {
		page, variant := p.Pages[i/len(options.Variants)], options.Variants[i%len(options.Variants)]
		group.Go(func() error {
			reply, err := r.get(running, page, variant)
			if running.Err() != nil {
				return nil
			}
			return r.record(page, reply, err)
		})
	}
	err := group.Wait()
	r.summary.Seconds = time.Since(start).Round(time.Millisecond).Seconds()
	return &r.summary, errors.Join(err, ctx.Err())
}

// get follows redirects within the sites, and returns the last reply.
func (r *run) get(ctx context.Context, page string, variant http.Header) (*visit.Reply, error) {
	target, err := url.Parse(page)
	if err != nil {
		return nil, err
	}
	for range maxRedirects + 1 {
		if err := r.limiter.Wait(ctx); err != nil {
			return nil, err
		}
		reply, err := r.client.Get(ctx, target, variant)
		if err != nil || reply.Redirect == nil {
			return reply, err
		}
		if target = r.follow(reply.Redirect); target == nil {
			r.mu.Lock()
			defer r.mu.Unlock()
			r.summary.OffSite.add("%s (a redirect from %s)", reply.Redirect.Redacted(), page)
			return reply, nil
		}
	}
	return nil, fmt.Errorf("%s: more than %d redirects", page, maxRedirects)
}

func (r *run) record(page string, reply *visit.Reply, err error) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.summary.Requests++
	r.options.Progress()
	overloaded := err != nil || slices.Contains(overloadStatus, reply.Status)
	if err == nil && reply.Status >= http.StatusBadRequest {
		err = fmt.Errorf("%s: status %d", page, reply.Status)
	}
	if err != nil {
		r.summary.Failed.add("%v", err)
	} else {
		r.summary.count(page, reply.Outcome)
	}
	if !overloaded {
		r.overloads = 0
	} else if r.overloads++; r.overloads >= maxOverloads {
		return fmt.Errorf("stopped, because %d requests in a row found the site down or overloaded: %w", maxOverloads, err)
	}
	return nil
}

func (s *Summary) count(page string, outcome explain.Outcome) {
	switch outcome.Result {
	case explain.Hit:
		s.Hits++
	case explain.Stored, explain.Revalidated:
		s.Stored++
	default:
		name := outcome.Result
		if explain.Known(outcome.Detail) {
			name = outcome.Detail
		}
		if s.NotStored[name] == nil {
			s.NotStored[name] = &Examples{}
		}
		s.NotStored[name].add("%s", page)
	}
}
