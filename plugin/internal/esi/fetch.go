package esi

import (
	"context"
	"errors"
	"fmt"
	"sync"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/host"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/httpx"
)

// maxParallel is how many fragments of one page the backend is asked for at once.
const maxParallel = 8

// Fragments behave as if they were fetched in order, each with the cookies that those before it set.
// They are fetched together on the guess that none sets a cookie. When one does, those that were fetched
// with the old cookies are thrown away, and the rest of the page goes one by one.
type fetcher struct {
	ctx      context.Context
	cancel   context.CancelFunc
	unwatch  func() bool
	oneByOne bool
	led      bool // a private fragment has had its chance to start a session

	mutex   sync.Mutex // guards queue and fetched while a batch runs
	queue   []*job
	fetched int64
}

type job struct {
	sub      *Subrequest
	fragment *fragment
}

func (f *fetcher) stop() {
	f.unwatch()
	f.cancel()
}

// obtain returns the fragment at uri, which may be a failure.
func (a *Assembly) obtain(uri string, i *include, s *scope) *fragment {
	if uri == "" || s.depth >= a.Settings.ESI.MaxDepth {
		return a.refuse(uri, s)
	}
	if f := a.known(uri); f != nil {
		return f
	}
	if a.includes >= a.Settings.ESI.MaxIncludes {
		return a.refuse(uri, s)
	}
	f := a.admit(uri, i)
	if f.document == nil {
		a.fetchWithSiblings(a.newJob(f, uri, i), i, s)
	}
	return f
}

func (a *Assembly) refuse(uri string, s *scope) *fragment {
	if uri == "" {
		return &fragment{err: errors.New("it is not a URL of this site")}
	}
	if s.depth >= a.Settings.ESI.MaxDepth {
		return &fragment{err: fmt.Errorf("includes are nested deeper than esi.maxDepth (%d)", a.Settings.ESI.MaxDepth)}
	}
	return &fragment{err: fmt.Errorf("the page has more fragments than esi.maxIncludes (%d)", a.Settings.ESI.MaxIncludes)}
}

func (a *Assembly) known(uri string) *fragment {
	if a.inlines != nil && a.inlines[uri] != nil {
		return a.inlines[uri]
	}
	return a.fragments[uri]
}

// admit counts a new fragment and looks for it in the cache.
func (a *Assembly) admit(uri string, i *include) *fragment {
	f := &fragment{}
	a.fragments[uri] = f
	a.includes++
	if !a.cookiesChanged {
		f.document = a.Cached(uri, i.control)
	}
	return f
}

func (a *Assembly) newJob(f *fragment, uri string, i *include) *job {
	sub := &Subrequest{URI: uri, Control: i.control, Cookie: a.Cookie()}
	sub.Referer = a.Request.URL.RequestURI()
	sub.ContentType = a.page.Header.Get("Content-Type")
	return &job{sub: sub, fragment: f}
}

func (a *Assembly) fetchWithSiblings(first *job, i *include, s *scope) {
	if a.fetcher == nil {
		ctx, cancel := context.WithTimeout(host.Detach(a.Request.Context(), true), a.Settings.ESI.Timeout)
		a.fetcher = &fetcher{ctx: ctx, cancel: cancel}
		a.fetcher.unwatch = context.AfterFunc(a.Request.Context(), cancel)
	}
	a.fetcher.queue = []*job{first}
	if !a.fetcher.oneByOne && !a.Settings.ESI.InOrder {
		// Without a session, each private fragment would start its own. The first goes ahead to start it,
		// and the others follow together.
		leading := !a.fetcher.led && !httpx.HasCookie(a.Cookie(), a.Settings.SessionCookies)
		a.queueSiblings(s.nodes, s, leading)
		if i.private {
			a.fetcher.led = true
		}
	}
	a.runQueue()
}

// queueSiblings adds the missing fragments that rendering these nodes will ask for.
func (a *Assembly) queueSiblings(nodes []*node, s *scope, publicOnly bool) {
	for _, n := range nodes {
		switch n.kind {
		case kindChoose:
			a.queueSiblings(a.visitor.chosen(n, s.lists), s, publicOnly)
		case kindTry:
			a.queueSiblings(s.lists[n.children], s, publicOnly)
		case kindInclude:
			if a.visitor.holds(n.test) && (!publicOnly || !n.include.private) {
				a.queueSibling(n.include, s)
			}
		}
	}
}

func (a *Assembly) queueSibling(i *include, s *scope) {
	uri := a.resolve(i.src, s.uri)
	if uri == "" || a.known(uri) != nil || a.includes >= a.Settings.ESI.MaxIncludes {
		return
	}
	if f := a.admit(uri, i); f.document == nil {
		a.fetcher.queue = append(a.fetcher.queue, a.newJob(f, uri, i))
	}
}

func (a *Assembly) runQueue() {
	workers := len(a.fetcher.queue)
	if workers > maxParallel {
		workers = maxParallel
	}
	group := &sync.WaitGroup{}
	group.Add(workers)
	for i := 0; i < workers; i++ {
		startWorker(a, group)
	}
	group.Wait()
	for _, j := range a.fetcher.queue {
		j.fragment.err = errInterrupted // every worker panicked
	}
}

var errInterrupted = errors.New("the fetch was interrupted")

func startWorker(a *Assembly, group *sync.WaitGroup) {
	host.GoOrRun(func() { a.work(group) })
}

func (a *Assembly) work(group *sync.WaitGroup) {
	defer group.Done()
	for j := a.fetcher.next(); j != nil; j = a.fetcher.next() {
		j.fragment.err = errInterrupted // stands if the fetch panics
		d, err := a.fetchOne(j.sub)
		j.fragment.document = d
		j.fragment.err = err
	}
}

func (a *Assembly) fetchOne(sub *Subrequest) (*Document, error) {
	f := a.fetcher
	if f.add(0) > a.Settings.ESI.MaxSize {
		return nil, errTooLarge
	}
	if err := f.ctx.Err(); err != nil {
		return nil, fmt.Errorf("esi.timeout passed or the client left: %w", err)
	}
	d, err := a.Fetch(f.ctx, sub)
	if err == nil {
		f.add(len(d.Body))
		return d, nil
	}
	if late := f.ctx.Err(); late != nil {
		return nil, fmt.Errorf("esi.timeout passed or the client left: %w", late)
	}
	return nil, err
}

func (f *fetcher) next() *job {
	f.mutex.Lock()
	defer f.mutex.Unlock()
	if len(f.queue) == 0 {
		return nil
	}
	j := f.queue[0]
	f.queue = f.queue[1:]
	return j
}

// add counts fetched bytes and returns the total.
func (f *fetcher) add(size int) int64 {
	f.mutex.Lock()
	defer f.mutex.Unlock()
	f.fetched += int64(size)
	return f.fetched
}

// forgetUnused drops the fragments that were obtained ahead of their turn, with cookies that have since changed.
func (a *Assembly) forgetUnused() {
	for uri, f := range a.fragments {
		if f.used {
			continue
		}
		delete(a.fragments, uri)
		a.includes--
		// A stored public fragment costs only a lookup the second time.
		if a.fetcher != nil && (f.document == nil || f.document.Private) {
			a.fetcher.oneByOne = true
		}
	}
}
