package engine

import (
	"strconv"
	"time"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/observe"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/reply"
)

// noteVisit tells the agent's operator of a visitor's request. status is 0 for a page that is being assembled.
func noteVisit(t *transaction, o *reply.Outcome, status int) {
	event := &observe.Event{Request: t.request.HTTP, Source: t.engine.source, Status: status, Result: o.Result, Tier: o.Tier, Reason: o.Reason}
	if t.asked {
		event.BackendUs = time.Since(t.askedAt).Microseconds()
	}
	if status == 0 {
		event.Status = int(t.answer.source.Copy.Entry.Meta.Status)
	}
	observe.Note(t.engine.cache.Link.Observer, event)
}

// answerCheck tells lscache check what a response does not show. It names no address and no path.
func answerCheck(t *transaction, o *reply.Outcome) {
	l, facts := t.engine.cache.Link, "agent=attached"
	switch {
	case l.Observer == nil:
		facts = "agent=none"
	case l.Attached() == nil:
		facts = "agent=away"
	case observe.StoreProblem(l.Observer) != "":
		facts += "; store-dir=unusable"
	}
	if o.Result != reply.Refused && o.Result != reply.Bypass && t.answer != nil && t.answer.source != nil {
		if left := t.answer.source.Copy.Entry.Meta.FreshUntil - t.now; left > 0 {
			facts += "; ttl=" + strconv.FormatInt(left/1000, 10)
		}
	}
	reply.AnswerCheck(t.rw, facts)
}
