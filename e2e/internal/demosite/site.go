// Package demosite is a small blog that speaks the LiteSpeed Cache protocol, as WordPress does with
// its cache plugin. Anyone may edit it, and it forgets the edits when it stops.
package demosite

import (
	"cmp"
	_ "embed"
	"fmt"
	"html/template"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"
)

const maxForm = 16 << 10

//go:embed page.html
var pageSource string

var pageTemplate = template.Must(template.New("page").Parse(pageSource))

// Options configure a site.
type Options struct {
	// RenderTime is added to each page, in place of the work that a real CMS does.
	RenderTime time.Duration
}

type post struct {
	ID          int
	Title, Text string
}

type site struct {
	options Options
	renders atomic.Int64

	mutex sync.Mutex
	posts []post
}

// New returns a site with the pages / and /posts/{1,2,3}. POST /posts/N/edit takes a title and a text.
func New(options Options) http.Handler {
	s := &site{options: options, posts: []post{
		{1, "Hello, world", "Reload this page: the number at its foot stays the same, because the site is not asked again."},
		{2, "An edit purges", "Saving a post sends a purge for its tag and the front page's. Other pages stay cached."},
		{3, "Read the headers", "X-LiteSpeed-Cache says hit or miss, and Cache-Status says why."},
	}}
	mux := http.NewServeMux()
	mux.HandleFunc("GET /{$}", s.home)
	mux.HandleFunc("GET /posts/{id}", s.show)
	mux.HandleFunc("POST /posts/{id}/edit", s.edit)
	return http.NewCrossOriginProtection().Handler(mux)
}

func (s *site) snapshot() []post {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	return slices.Clone(s.posts)
}

func (s *site) find(w http.ResponseWriter, r *http.Request) (post, bool) {
	posts := s.snapshot()
	id, err := strconv.Atoi(r.PathValue("id"))
	if err != nil || id < 1 || id > len(posts) {
		http.NotFound(w, r)
		return post{}, false
	}
	return posts[id-1], true
}

func (s *site) home(w http.ResponseWriter, r *http.Request) {
	s.render(w, r, "home", map[string]any{"Posts": s.snapshot()})
}

func (s *site) show(w http.ResponseWriter, r *http.Request) {
	if shown, found := s.find(w, r); found {
		s.render(w, r, shown.tag(), map[string]any{"Post": shown})
	}
}

func (s *site) edit(w http.ResponseWriter, r *http.Request) {
	edited, found := s.find(w, r)
	if !found {
		return
	}
	r.Body = http.MaxBytesReader(w, r.Body, maxForm)
	if err := r.ParseForm(); err != nil {
		http.Error(w, err.Error(), http.StatusBadRequest)
		return
	}
	edited.Title = cmp.Or(strings.TrimSpace(r.FormValue("title")), edited.Title)
	edited.Text = cmp.Or(strings.TrimSpace(r.FormValue("text")), edited.Text)
	s.mutex.Lock()
	s.posts[edited.ID-1] = edited
	s.mutex.Unlock()

	if behindCache(r) {
		w.Header().Set("X-LiteSpeed-Purge", "public,home,"+edited.tag())
	}
	http.Redirect(w, r, fmt.Sprint("/posts/", edited.ID), http.StatusSeeOther)
}

func (s *site) render(w http.ResponseWriter, r *http.Request, tag string, page map[string]any) {
	time.Sleep(s.options.RenderTime)
	if behindCache(r) {
		w.Header().Set("X-LiteSpeed-Cache-Control", "public,max-age=3600")
		w.Header().Set("X-LiteSpeed-Tag", tag)
	}
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	page["Render"] = s.renders.Add(1)
	_ = pageTemplate.Execute(w, page)
}

func (p post) tag() string { return fmt.Sprint("post-", p.ID) }

// behindCache is the test that the CMS plugins make before they send any header of the protocol.
func behindCache(r *http.Request) bool { return r.Header.Get("X-LSCache") != "" }
