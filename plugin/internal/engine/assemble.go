package engine

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"sync/atomic"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/deliver"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/esi"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/fill"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/host"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/memory"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/policy"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/request"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/storage"
)

var (
	errNoFragment = errors.New("the backend's response broke off, is encoded, or is larger than esi.maxSize")
	errNoReload   = errors.New("only a GET can be made again")
)

// assemble writes nothing until the page is whole, since any fragment may still set a cookie or fail.
func assemble(t *transaction) step {
	a := t.answer
	if a.source == nil {
		return failUnread(t)
	}
	d := a.source.Copy.Document
	if d == nil {
		var err error
		if d, err = readDocument(t); err != nil {
			return documentLost(t, err)
		}
	}
	if a.reloadAfter || a.cookies != nil {
		d = withPerRequestFields(d, a)
	}
	count(t, 0, int64(len(d.Body)))
	if t.rw == nil {
		t.document = d
	} else if !sendFlat(t, d) {
		sendAssembled(t, d)
	}
	if t.page != nil {
		return stepSendPage
	}
	return stepDone
}

func failUnread(t *transaction) step {
	record(t, t.answer.outcome, http.StatusBadGateway, 0)
	logFailure(t, errNoFragment)
	if t.rw != nil {
		deliver.Fail(t.rw, t.request, http.StatusBadGateway, "the page could not be assembled", nil, nil, t.answer.outcome)
	}
	return stepDone
}

func logFailure(t *transaction, cause error) {
	if t.request.HTTP.Context().Err() == nil {
		host.Errorf("cannot assemble %.200q: %v", t.request.HTTP.URL.Path, cause)
	}
}

func documentLost(t *transaction, cause error) step {
	storage.LetGo(t.answer.source)
	if t.rw == nil && (deliver.FromBackend(t.answer.outcome) || errors.Is(cause, fill.ErrTooLarge) || errors.Is(cause, errNoFragment)) {
		return stepDone
	}
	return unreadable(t, cause)
}

func readDocument(t *transaction) (*esi.Document, error) {
	c := t.answer.source.Copy
	data, inMemory := c.Data, c.Data != nil && c.Entry.Meta.Slicing == nil && !storage.Coming(t.answer.source)
	if policy.Coding(c.Entry.Header()) != "" {
		return nil, errNoFragment
	}
	if !inMemory {
		size := memory.SizeOf(c.Entry, c.Body)
		// An empty fill has no last byte to hold back until it is stored, so it is read to its end.
		if size == 0 && t.answer.source.Buffer != nil {
			size = -1
		}
		whole, _, err := openBody(t, 0, size)
		if err == nil {
			data, err = fill.ReadAll(whole, size, t.engine.settings.ESI.MaxSize)
		}
		if err != nil {
			return nil, err
		}
	}
	var template *esi.Template
	if c.Entry.Meta.ESI {
		template = esi.Parse(data)
	}
	d := documentOf(c.Entry, data, template)
	if inMemory {
		esi.Share(d)
		t.engine.cache.Tier.KeepDocument(c.Entry, d)
	}
	return d, nil
}

func documentOf(entry *memory.Entry, data []byte, template *esi.Template) *esi.Document {
	return &esi.Document{
		Status: entry.Status, Header: entry.Header(), Body: data, Template: template,
		Private: entry.Meta.ID == "" || entry.Meta.Subject.Client != "",
	}
}

// withPerRequestFields returns a shared document with what only this request's response has said.
func withPerRequestFields(shared *esi.Document, a *answer) *esi.Document {
	d := *shared
	d.ReloadAfter = a.reloadAfter
	if a.cookies != nil {
		d.Header = shared.Header.Clone()
		d.Header["Set-Cookie"] = append(d.Header["Set-Cookie"], a.cookies...)
	}
	return &d
}

func newAssembly(t *transaction) *esi.Assembly {
	return &esi.Assembly{Request: t.request.HTTP, Prefix: request.Prefix(t.request), Settings: t.engine.settings}
}

// sendFlat sends a page whose fragments are all in memory and plain. It reports false for any other.
func sendFlat(t *transaction, page *esi.Document) bool {
	a := newAssembly(t)
	found := storedFragments(t, esi.FlatURIs(a, page))
	joined := found != nil && esi.Join(a, page, found.Documents)
	if joined {
		atomic.AddInt64(t.engine.cache.Fragments, int64(len(found.Documents)))
		sendPage(t, a, found)
	}
	esi.Close(a)
	return joined
}

// storedFragments returns nil unless all are fresh in the memory tier.
func storedFragments(t *transaction, uris []string) *memory.Fragments {
	includes := request.Includes(t.request)
	if uris == nil || includes == nil {
		return nil
	}
	keys := make([]string, len(uris))
	for i, uri := range uris {
		keys[i] = request.IncludeKey(includes, uri)
	}
	return memory.FindFragments(t.engine.cache.Tier, keys, includes, t.now)
}

// sendPage is given the fragments of a page that was made of nothing else, and otherwise nil.
func sendPage(t *transaction, a *esi.Assembly, fragments *memory.Fragments) {
	header, data := esi.Describe(a)
	if t.request.HTTP.Method == http.MethodHead {
		data = nil
	} else if data == nil {
		t.page = holdPage(a)
	}
	c, outcome := t.answer.source.Copy, t.answer.outcome
	head := deliver.Assembled(t.request, c.Entry, outcome, header, len(data))
	if fragments != nil && data != nil && teaches(t) {
		memory.TeachPage(t.probe, t.request, c, fragments, head, data)
	}
	deliver.Send(t.rw, head, deliver.Member(outcome, head.Status), memory.Age(head, t.now), data)
}

func sendAssembled(t *transaction, page *esi.Document) {
	a := newAssembly(t)
	defer func() { esi.Close(a) }()
	a.Cached = func(uri, control string) *esi.Document { return storedFragment(t, uri, control) }
	a.Fetch = func(ctx context.Context, sub *esi.Subrequest) (*esi.Document, error) {
		wanted := &request.Inclusion{URI: sub.URI, Cookies: sub.Cookie, Referer: sub.Referer, ContentType: sub.ContentType, Uncached: esi.SkipsCache(sub.Control)}
		return documentFrom(include(ctx, t, wanted))
	}
	err := a.Run(page)
	if errors.Is(err, esi.ErrReload) {
		if page, err = reload(t, a.Cookie()); err == nil {
			err = a.Run(page)
		}
	}
	if err == nil {
		sendPage(t, a, nil)
		return
	}
	logFailure(t, err)
	status, header := esi.Failure(a, err)
	deliver.Fail(t.rw, t.request, status, http.StatusText(status), header, t.answer.source.Copy.Entry, t.answer.outcome)
}

func storedFragment(t *transaction, uri, control string) *esi.Document {
	if control != "" && esi.SkipsCache(control) {
		return nil
	}
	found := storedFragments(t, []string{uri})
	if found == nil {
		return nil
	}
	atomic.AddInt64(t.engine.cache.Fragments, 1)
	return found.Documents[0]
}

// include takes a request of the page's through the steps.
func include(ctx context.Context, page *transaction, wanted *request.Inclusion) *transaction {
	e := page.engine
	t := &transaction{engine: e, now: host.Now(), request: request.Include(ctx, page.request, storage.RulesOf(e.cache), wanted)}
	run(t, stepReceive)
	return t
}

func documentFrom(t *transaction) (*esi.Document, error) {
	if t.document != nil {
		return t.document, nil
	}
	if err := t.request.HTTP.Context().Err(); err != nil {
		return nil, err
	}
	return nil, errNoFragment
}

// reload gets the page again with other cookies.
func reload(t *transaction, cookies string) (*esi.Document, error) {
	if !t.request.Profile.Reads {
		return nil, errNoReload
	}
	ctx, cancel := context.WithTimeout(host.Detach(t.request.HTTP.Context(), true), t.engine.settings.ESI.Timeout)
	stop := context.AfterFunc(t.request.HTTP.Context(), cancel)
	again := include(ctx, t, &request.Inclusion{Cookies: cookies})
	page, err := documentFrom(again)
	stop()
	cancel()
	if err != nil {
		return nil, fmt.Errorf("reload-after: %w", err)
	}
	t.answer = again.answer
	return page, nil
}
