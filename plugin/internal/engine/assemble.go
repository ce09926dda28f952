package engine

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"sync/atomic"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/deliver"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/esi"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/fastpath"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/fetch"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/fill"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/host"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/memory"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/policy"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/request"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/storage"
)

var (
	errNoFragment = errors.New("the backend's response broke off, cannot be decoded, or is larger than esi.maxSize")
	errNoReload   = errors.New("only a GET can be made again")
)

// assemble writes nothing until the page is whole, since any fragment may still set a cookie or fail.
func assemble(t *transaction) int {
	a := t.answer
	if a.Source == nil {
		return failUnread(t)
	}
	d := a.Source.Copy.Document
	if d == nil {
		var err error
		if d, err = readDocument(t); err != nil {
			return documentLost(t, err)
		}
	}
	if a.ReloadAfter || a.Cookies != nil {
		d = withPerRequestFields(d, a)
	}
	if t.rw != nil && sendFlat(t, d) {
		return stateDone
	}
	count(t, 0, int64(len(d.Body)))
	if t.rw == nil {
		t.document = d
	} else {
		sendAssembled(t, d)
	}
	return stateDone
}

func failUnread(t *transaction) int {
	record(t, t.answer.Outcome, http.StatusBadGateway, 0)
	logFailure(t, errNoFragment)
	if t.rw != nil {
		deliver.Fail(t.rw, t.request, http.StatusBadGateway, "the page could not be assembled", nil, nil, t.answer.Outcome)
	}
	return stateDone
}

func logFailure(t *transaction, cause error) {
	if t.request.HTTP.Context().Err() == nil {
		host.Errorf("cannot assemble %.200q: %v", t.request.HTTP.URL.Path, cause)
	}
}

func documentLost(t *transaction, cause error) int {
	storage.LetGo(t.answer.Source)
	if t.rw == nil && (deliver.FromBackend(t.answer.Outcome) || errors.Is(cause, fill.ErrTooLarge) || errors.Is(cause, errNoFragment)) {
		return stateDone
	}
	return unreadable(t, cause)
}

func readDocument(t *transaction) (*esi.Document, error) {
	c := t.answer.Source.Copy
	data, inMemory := c.Data, c.Data != nil && c.Entry.Meta.Slicing == nil && !storage.Coming(t.answer.Source)
	if !inMemory {
		size := memory.SizeOf(c.Entry, c.Body)
		// An empty fill has no last byte to hold back until it is stored, so it is read to its end.
		if size == 0 && t.answer.Source.Buffer != nil {
			size = -1
		}
		whole, _, err := openBody(t, 0, size)
		if err == nil {
			data, err = fill.ReadAll(whole, size, t.router.settings.ESI.MaxSize)
		}
		if err != nil {
			return nil, err
		}
	}
	if coding := policy.Coding(c.Entry.Header()); coding != "" {
		var err error
		if data, err = esi.Decode(data, coding, t.router.settings.ESI.MaxSize); err != nil {
			logFailure(t, err)
			return nil, errNoFragment
		}
		inMemory = false // the tier has charged for the encoded bytes alone, so it must not keep the text
	}
	var template *esi.Template
	if c.Entry.Meta.ESI {
		template = esi.Parse(data)
	}
	d := memory.DocumentOf(c.Entry, data, template)
	if inMemory {
		esi.Share(d)
		t.router.cache.Tier.KeepDocument(c.Entry, d)
	}
	return d, nil
}

// withPerRequestFields returns a shared document with what only this request's response has said.
func withPerRequestFields(shared *esi.Document, a *fetch.Answer) *esi.Document {
	d := *shared
	d.ReloadAfter = a.ReloadAfter
	if a.Cookies != nil {
		d.Header = shared.Header.Clone()
		d.Header["Set-Cookie"] = append(d.Header["Set-Cookie"], a.Cookies...)
	}
	return &d
}

func newAssembly(t *transaction) *esi.Assembly {
	return &esi.Assembly{Request: t.request.HTTP, Prefix: request.Prefix(t.request), Settings: t.router.settings}
}

// sendFlat sends a page whose fragments are all in memory and plain. It reports false for any other.
func sendFlat(t *transaction, page *esi.Document) bool {
	a := newAssembly(t)
	found := storedFragments(t, esi.FlatURIs(a, page))
	joined := found != nil && esi.Join(a, page, found.Documents)
	if joined {
		sendPage(t, a, found, int64(len(page.Body)))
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
	return memory.FindFragments(t.router.cache.Tier, keys, includes, t.now)
}

// sendPage is given the fragments of a page that was made of nothing else, and otherwise nil. It then counts
// the page, whose template has this size.
func sendPage(t *transaction, a *esi.Assembly, fragments *memory.Fragments, size int64) {
	header, data := esi.Describe(a)
	if t.request.HTTP.Method == http.MethodHead {
		data = nil
	} else if data == nil {
		t.page = holdPage(a)
	}
	c, outcome := t.answer.Source.Copy, t.answer.Outcome
	head := deliver.Assembled(t.request, c.Entry, outcome, header, len(data))
	if fragments != nil {
		if data != nil && outcome.Result == deliver.Hit && repeats(t, &fastpath.Hit{Request: t.request, Copy: c, Head: head, Fragments: fragments, Page: data}) {
			return
		}
		count(t, 0, size)
		atomic.AddInt64(t.router.cache.Fragments, int64(len(fragments.Documents)))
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
		sendPage(t, a, nil, 0)
		return
	}
	logFailure(t, err)
	status, header := esi.Failure(a, err)
	deliver.Fail(t.rw, t.request, status, http.StatusText(status), header, t.answer.Source.Copy.Entry, t.answer.Outcome)
}

func storedFragment(t *transaction, uri, control string) *esi.Document {
	if control != "" && esi.SkipsCache(control) {
		return nil
	}
	found := storedFragments(t, []string{uri})
	if found == nil {
		return nil
	}
	atomic.AddInt64(t.router.cache.Fragments, 1)
	return found.Documents[0]
}

// include takes a request of the page's through the states.
func include(ctx context.Context, page *transaction, wanted *request.Inclusion) *transaction {
	t := &transaction{router: page.router, now: host.Now(), request: request.Include(ctx, page.request, wanted)}
	run(t, stateReceive)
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
	ctx, cancel := context.WithTimeout(host.Detach(t.request.HTTP.Context(), true), t.router.settings.ESI.Timeout)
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
