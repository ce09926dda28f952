package engine

import (
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/admin"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/deliver"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/httpx"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/stats"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/storage"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/wire"
	"github.com/traefik-lscache/traefik-lscache/plugin/reason"
)

// observe connects a new router to the statistics, and to lscache explain.
func observe(e *router) {
	name, attached := e.reader.Middleware, e.cache.Link.Observer != nil
	if attached || e.settings.Manager.Path != "" {
		e.source = &stats.Source{Middleware: name, Site: e.settings.Site}
	}
	if attached {
		stats.Explain(e.life, e.cache.Observer, name, func(question *wire.Question) *wire.Reading {
			return admin.Explain(e.reader, storage.RulesOf(e.cache, e.settings), question)
		})
	}
}

// record counts a request that takes the long way. bytes is how much of its body comes from the cache.
// status is 0 for a page that is being assembled.
func record(t *transaction, o *deliver.Outcome, status int, bytes int64) {
	if t.rw == nil {
		recordSynthetic(t, o, bytes)
		return
	}
	var waited time.Duration
	if !t.askedAt.IsZero() {
		waited = time.Since(t.askedAt)
	}
	if status == 0 {
		status = t.answer.Source.Copy.Entry.Status
	}
	countVisit(t.router, t.request.HTTP, o, status, bytes, waited)
	if t.request.Profile.Checked {
		answerCheck(t, o)
	}
}

func recordSynthetic(t *transaction, o *deliver.Outcome, bytes int64) {
	result := o.Result
	if t.request.Include {
		result = "fragment"
	}
	storage.Count(t.router.cache, result, o.Tier, o.Reason, bytes, t.request.HTTP)
}

func countVisit(e *router, req *http.Request, o *deliver.Outcome, status int, bytes int64, waited time.Duration) {
	storage.Count(e.cache, o.Result, o.Tier, o.Reason, bytes, req)
	if e.source != nil {
		event := new(stats.Event)
		event.Request = req
		event.Source = e.source
		event.Status = status
		event.Result = o.Result
		event.Tier = o.Tier
		event.Reason = o.Reason
		event.BackendUs = int64(waited) / 1e3
		if o.Reason == reason.UnknownCookie {
			event.Cookies = cookieNames(o.Unknown)
		}
		stats.Note(e.cache.Observer, event)
	}
}

// answerCheck tells lscache check what a response does not show. It names no address and no path.
func answerCheck(t *transaction, o *deliver.Outcome) {
	l, facts := t.router.cache.Link, "agent=attached"
	switch {
	case l.Observer == nil:
		facts = "agent=none"
	case l.Attached() == nil:
		facts = "agent=away"
	case stats.StoreProblem(l.Observer) != "":
		facts += "; store-dir=unusable"
	}
	if o.Result != deliver.Refused && o.Result != deliver.Bypass && t.answer != nil && t.answer.Source != nil {
		if left := t.answer.Source.Copy.Entry.Meta.FreshUntil - t.now; left > 0 {
			facts += "; ttl=" + strconv.FormatInt(left/1000, 10)
		}
	}
	switch o.Reason {
	case reason.UnknownCookie:
		facts += "; cookies=" + strings.Join(stats.CookieNames(cookieNames(o.Unknown)), ",")
	case reason.UnknownHeader:
		facts += "; headers=" + strings.Join(stats.CookieNames(o.Unknown), ",")
	}
	deliver.AnswerCheck(t.rw, facts+siteFacts(t.router.settings, t.request.HTTP))
}

func cookieNames(pairs []string) []string {
	var names []string
	for _, pair := range pairs {
		names = append(names, httpx.ShownCookieName(pair))
	}
	return names
}
