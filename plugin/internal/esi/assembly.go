package esi

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"html"
	"net/http"
	"sync"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/config"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/host"
)

// Document is a page or a fragment. The assembly changes none of it.
type Document struct {
	Status      int
	Header      http.Header // responses share its values, so each one's capacity is its length
	Body        []byte
	Template    *Template // nil: Body has no ESI
	Private     bool      // it is not a stored public entry
	ReloadAfter bool      // it changed the cookies that chose its page

	shared *node // its Body; set by Share
}

// Subrequest describes the GET for one fragment.
type Subrequest struct {
	URI         string
	Control     string
	Cookie      string
	Referer     string // the page's path and query
	ContentType string // the page's
}

// ErrReload ends a Run whose page must be fetched again with Cookie. It comes once at most.
var ErrReload = errors.New("a fragment asked for the page to be reloaded")

var errTooLarge = errors.New("the page is larger than esi.maxSize")

// Assembly builds the response to one request. Fill in the exported fields, Run, Describe, and always Close.
type Assembly struct {
	Request  *http.Request
	Prefix   string // what an earlier middleware took off the path
	Settings *config.Settings
	// Cached returns a fragment that is at hand for the request's own cookies, or nil.
	Cached func(uri, control string) *Document
	// Fetch gets a fragment by any means. Several calls may run at once.
	Fetch func(ctx context.Context, sub *Subrequest) (*Document, error)

	page      *Document
	visitor   *visitor
	fragments map[string]*fragment // by URI; a fragment is fetched and expanded once per page
	includes  int                  // the fragments that count against the limit
	inlines   map[string]*fragment
	attempts  int // how many esi:attempt blocks are being rendered

	out     *bytes.Buffer
	written int64   // includes what a failed attempt took back, so that it bounds the work too
	gzip    bool    // the client takes gzip
	spans   []*span // for gzip, and for lent texts

	lends     bool
	expanding int      // how many fragments are being rendered, whose output is copied
	parts     [][]byte // see Parts

	private    bool // no shared cache may keep the result
	incomplete bool // a failed fragment was left out
	public     []http.Header

	cookies        string // what the browser would send now, once cookiesChanged
	cookiesChanged bool
	setCookies     []string // every Set-Cookie so far, for the client

	fetcher  *fetcher // nil until a fragment is fetched
	reloaded bool
}

// fragment is what is known about one URI.
type fragment struct {
	document *Document
	err      error
	used     bool   // its cookies and inline blocks have been taken
	active   bool   // it is being expanded
	expanded []byte // not nil once its template has been
}

// scope is the body whose nodes are being rendered.
type scope struct {
	uri   string
	depth int
	lists [][]*node
	nodes []*node // their includes are fetched together
}

var buffers = sync.Pool{New: func() interface{} { return new(bytes.Buffer) }}

// maxPooled keeps one huge page from pinning its buffer.
const maxPooled = 2 << 20

func release(buffer *bytes.Buffer) {
	if buffer.Cap() <= maxPooled {
		buffer.Reset()
		buffers.Put(buffer)
	}
}

func begin(a *Assembly, page *Document) {
	a.page = page
	a.gzip = a.Settings.Compress && wantsGzip(a.Request.Header["Accept-Encoding"], page.Header)
	if a.out == nil {
		a.out = buffers.Get().(*bytes.Buffer)
	}
}

// Run assembles the page. After ErrReload, call it again with the new page: it then forgets the earlier
// try, but for its cookies and the time it took.
func (a *Assembly) Run(page *Document) error {
	a.reloaded = a.page != nil
	a.private = a.private || a.reloaded
	begin(a, page)
	a.truncate(0)
	a.written = 0
	a.includes = 0
	a.inlines = nil
	a.public = nil
	a.incomplete = false
	a.visitor = &visitor{request: a.Request}
	uri := a.Request.URL.RequestURI()
	a.fragments = map[string]*fragment{uri: {used: true, active: true}}
	if len(page.Header["Set-Cookie"]) > 0 {
		a.takeCookies(page.Header)
	}
	t := page.Template
	if t == nil {
		return a.write(page.Body)
	}
	if len(t.inlines) > 0 {
		a.takeInlines(t, uri)
	}
	err := a.render(t.tree.root, &scope{uri: uri, lists: t.tree.lists, nodes: t.tree.root})
	a.private = a.private || a.visitor.consulted
	return err
}

// Close releases the assembly's buffer and timer.
func Close(a *Assembly) {
	if a.out != nil {
		release(a.out)
		a.out = nil
	}
	if a.fetcher != nil {
		a.fetcher.stop()
	}
}

func (a *Assembly) render(nodes []*node, s *scope) error {
	for _, n := range nodes {
		var err error
		switch n.kind {
		case kindText:
			if len(n.data) >= minLent && lend(a, a.page, n) {
				continue
			}
			if a.gzip {
				markText(a, n)
			}
			err = a.write(n.data)
		case kindInclude:
			err = a.include(n, s)
		default:
			err = a.renderOther(n, s)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (a *Assembly) renderOther(n *node, s *scope) error {
	switch n.kind {
	case kindVariable:
		// The value is the visitor's text; the default is the author's markup.
		if value := a.visitor.value(n.variable); value != "" {
			return a.write([]byte(html.EscapeString(value)))
		}
		return a.write([]byte(n.variable.fallback))
	case kindChoose:
		return a.render(a.visitor.chosen(n, s.lists), s)
	case kindTry:
		return a.try(n, s)
	}
	return errors.New(n.problem)
}

func (a *Assembly) try(n *node, s *scope) error {
	mark := a.out.Len()
	a.attempts++
	err := a.render(s.lists[n.children], s)
	a.attempts--
	if !recoverable(err) {
		return err
	}
	a.incomplete = true
	a.truncate(mark)
	except := &scope{uri: s.uri, depth: s.depth, lists: s.lists, nodes: s.lists[n.fallback]}
	return a.render(except.nodes, except)
}

func recoverable(err error) bool {
	return err != nil && !errors.Is(err, ErrReload) && !errors.Is(err, errTooLarge)
}

func (a *Assembly) write(data []byte) error {
	a.written += int64(len(data))
	if a.written > a.Settings.ESI.MaxSize {
		return errTooLarge
	}
	a.out.Write(data)
	return nil
}

func (a *Assembly) truncate(size int) {
	a.out.Truncate(size)
	for len(a.spans) > 0 && a.spans[len(a.spans)-1].start >= size {
		a.spans = a.spans[:len(a.spans)-1]
	}
}

func (a *Assembly) include(n *node, s *scope) error {
	if n.test != nil && !a.visitor.holds(n.test) {
		return nil
	}
	if err := a.insert(n.include.src, n.include, s); err != nil {
		return a.includeFailed(n.include, s, err)
	}
	return nil
}

// includeFailed decides between alt, a gap and failing the page (ESI 1.0, 3.1).
func (a *Assembly) includeFailed(i *include, s *scope, cause error) error {
	if !recoverable(cause) {
		return cause
	}
	a.incomplete = true
	if i.alt != nil {
		if err := a.insert(i.alt, i, s); !recoverable(err) {
			return err
		}
	}
	if i.optional {
		return nil
	}
	err := fmt.Errorf("include %.200q: %w", i.src.text, cause)
	// The LiteSpeed plugins, known by their cache-control attribute, never write onerror,
	// and a broken widget must not close a shop. Nor do applications that were written for Varnish.
	if i.control == "" && !a.Settings.ESI.Continue || a.attempts > 0 {
		return err
	}
	host.Errorf("ESI left a gap in %.200q: %v", a.Request.URL.Path, err)
	return nil
}

// insert writes one fragment, or nothing if it fails.
func (a *Assembly) insert(l *location, i *include, s *scope) error {
	uri := a.resolve(l, s.uri)
	f := a.obtain(uri, i, s)
	if !f.used {
		if err := a.use(f, uri); err != nil {
			return err
		}
	}
	if f.err != nil {
		return f.err
	}
	if f.active || f.document.Template != nil {
		return a.expand(f, uri, s.depth+1)
	}
	if len(f.document.Body) >= minLent && lend(a, f.document, f.document.shared) {
		return nil
	}
	return a.write(f.document.Body)
}

// use takes from a fragment what affects the rest of the page.
func (a *Assembly) use(f *fragment, uri string) error {
	f.used = true
	d := f.document
	if d == nil {
		return nil
	}
	if d.Private {
		a.private = true
	} else if !a.private {
		a.public = append(a.public, d.Header)
	}
	if d.Status != http.StatusOK || d.ReloadAfter || d.Template != nil || len(d.Header["Set-Cookie"]) > 0 {
		return a.useWithEffects(f, uri)
	}
	return nil
}

func (a *Assembly) useWithEffects(f *fragment, uri string) error {
	d := f.document
	if len(d.Header["Set-Cookie"]) > 0 {
		a.takeCookies(d.Header)
	}
	// Only a safe request can be repeated.
	if d.ReloadAfter && !a.reloaded && (a.Request.Method == http.MethodGet || a.Request.Method == http.MethodHead) {
		return ErrReload
	}
	if d.Status < 200 || d.Status > 299 || d.Status == http.StatusPartialContent {
		f.err = fmt.Errorf("the backend answered %d", d.Status)
	} else if d.Template != nil {
		a.takeInlines(d.Template, uri)
	}
	return nil
}

func (a *Assembly) takeInlines(t *Template, base string) {
	for _, block := range t.inlines {
		uri := a.resolve(block.name, base)
		if uri == "" {
			continue
		}
		if a.inlines == nil {
			a.inlines = map[string]*fragment{}
		}
		a.inlines[uri] = &fragment{document: &Document{Status: http.StatusOK, Private: true, Template: &Template{tree: block.tree}}}
	}
}

// expand renders a fragment that is a template itself.
func (a *Assembly) expand(f *fragment, uri string, depth int) error {
	if f.active {
		return errors.New("it includes itself")
	}
	if f.expanded != nil {
		return a.write(f.expanded)
	}
	mark := a.out.Len()
	t := f.document.Template.tree
	f.active = true
	a.expanding++
	f.err = a.render(t.root, &scope{uri: uri, depth: depth, lists: t.lists, nodes: t.root})
	a.expanding--
	f.active = false
	if f.err != nil {
		a.truncate(mark)
		return f.err
	}
	f.expanded = append([]byte{}, a.out.Bytes()[mark:]...)
	return nil
}
