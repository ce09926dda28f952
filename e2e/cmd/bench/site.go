package main

import (
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"strings"
	"sync/atomic"
)

// The site of the mixed traffic: pages that share a theme, each with pictures of its own.
const (
	sitePrefix = "/site/"
	sitePages  = 2000

	loginCookie = "wordpress_logged_in_a7e56af4260ed6d3"
)

var themeFiles = []string{"style.css", "blocks.css", "main.js", "menu.js"}

// newSite names the path and the member in each reply, so that a client can check one without decoding it.
func newSite(requests *atomic.Int64) http.Handler {
	html, text, picture := negotiated(page), negotiated(page[:20_000]), constant(noise[:30_000])
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		requests.Add(1)
		header := w.Header()
		header.Set("X-Path", r.URL.Path)
		control := func(directives string) {
			header.Set("Cache-Control", directives)
			if r.Header.Get("X-LSCache") != "" {
				header.Set("X-LiteSpeed-Cache-Control", directives)
				header.Set("X-LiteSpeed-Tag", "7f3_,7f3_URL."+r.URL.Path)
			}
		}
		switch kind, _, _ := strings.Cut(strings.TrimPrefix(r.URL.Path, sitePrefix), "/"); kind {
		case "page":
			header.Set("Content-Type", "text/html; charset=utf-8")
			if login, err := r.Cookie(loginCookie); err == nil {
				header.Set("X-Member", login.Value)
				control("private,max-age=1800")
			} else {
				control("public,max-age=86400")
			}
			html(w, r)
		case "form":
			_, _ = io.Copy(io.Discard, r.Body)
			control("no-cache")
			constant(page[:200])(w, r)
		default:
			header.Set("Cache-Control", "public,max-age=86400")
			header.Set("ETag", fileTag)
			switch {
			case strings.Contains(r.Header.Get("If-None-Match"), fileTag):
				w.WriteHeader(http.StatusNotModified)
			case kind == "theme":
				header.Set("Content-Type", "text/css")
				text(w, r)
			default:
				header.Set("Content-Type", "image/jpeg")
				picture(w, r)
			}
		}
	})
}

// action is one request of the trace.
type action struct {
	request
	method      string
	member      string // whose page it must be
	revalidates bool   // it sends the ETag that the contender last gave for its target
}

const purge = "PURGE"

// traffic makes page views. Of 100, 15 carry tracking parameters, 10 are by members, 3 end in a POST
// and 1 in a purge of the page. 40 come with an empty browser cache, and 20 revalidate theirs.
type traffic struct {
	random *rand.Rand
	pages  *rand.Zipf
}

func newTraffic() *traffic {
	random := rand.New(rand.NewPCG(3, 4))
	return &traffic{random, rand.NewZipf(random, 1.1, 2, sitePages-1)}
}

func (t *traffic) next(count int) []action {
	var actions []action
	for len(actions) < count {
		actions = append(actions, t.view()...)
	}
	return actions[:count]
}

func (t *traffic) view() []action {
	chance := func(percent int) bool { return t.random.IntN(100) < percent }
	number, visitor := t.pages.Uint64(), t.random.IntN(5000)
	path, cookies, query, member := fmt.Sprint(sitePrefix, "page/", number), analyticsCookies(visitor), "", ""
	if chance(10) {
		member = fmt.Sprint("member", visitor%50)
		cookies += "; _lscache_vary=17a26687be03e445; " + loginCookie + "=" + member
	}
	if chance(15) {
		query = fmt.Sprintf("?utm_source=newsletter&utm_campaign=c%d&fbclid=%x", t.random.IntN(20), t.random.Uint64())
	}
	headers := append([]string{cookies}, browserHeaders...)
	actions := []action{{request: request{path + query, headers}, method: http.MethodGet, member: member}}

	files := picturesOf(number)
	browserCache := t.random.IntN(100)
	if browserCache < 60 {
		for _, name := range themeFiles {
			files = append(files, "theme/"+name)
		}
	}
	for _, file := range files {
		actions = append(actions, action{request: request{sitePrefix + file, headers}, method: http.MethodGet, revalidates: browserCache < 20})
	}
	if chance(3) {
		actions = append(actions, action{request: request{sitePrefix + "form/", headers}, method: http.MethodPost})
	}
	if chance(1) {
		actions = append(actions, action{request: request{path, browserHeaders}, method: purge})
	}
	return actions
}

func picturesOf(page uint64) []string {
	return []string{fmt.Sprintf("picture/%d-1.jpg", page), fmt.Sprintf("picture/%d-2.jpg", page)}
}

// wholeSite is a guest's request for each page and file.
func wholeSite() []action {
	var actions []action
	add := func(name string) {
		actions = append(actions, action{request: request{sitePrefix + name, browserHeaders}, method: http.MethodGet})
	}
	for _, name := range themeFiles {
		add("theme/" + name)
	}
	for page := range uint64(sitePages) {
		add(fmt.Sprint("page/", page))
		for _, picture := range picturesOf(page) {
			add(picture)
		}
	}
	return actions
}
