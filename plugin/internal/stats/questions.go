package stats

import (
	"context"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/host"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/wire"
)

// This file answers lscache explain. Questions come from the agent alone, which has checked the
// operator's token, so no request of a visitor can learn anything about keys or entries.

// The agent has no more questions open than this.
const maxReadings = 16

// explainer reads requests for one middleware.
type explainer struct {
	read func(*wire.Question) *wire.Reading
}

// Explain has read answer the questions for a middleware, until ctx ends or a later router takes its place.
func Explain(ctx context.Context, o *Observer, middleware string, read func(*wire.Question) *wire.Reading) {
	mine := &explainer{read: read}
	o.mu.Lock()
	o.explainers[middleware] = mine
	o.mu.Unlock()
	context.AfterFunc(ctx, func() { forgetExplainer(o, middleware, mine) })
}

func forgetExplainer(o *Observer, middleware string, old *explainer) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.explainers[middleware] == old {
		delete(o.explainers, middleware)
	}
}

// answerLater keeps the work off the goroutine that receives purges and renewals of the lease.
func answerLater(o *Observer, question *wire.Question) {
	o.mu.Lock()
	found := o.explainers[question.Middleware]
	o.mu.Unlock()
	if found != nil {
		host.Go(func() { keepReading(o, found.read(question)) })
	}
}

func keepReading(o *Observer, reading *wire.Reading) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if len(o.readings) < maxReadings {
		o.readings = append(o.readings, reading)
	}
}
