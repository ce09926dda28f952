package esi

import (
	"net/http"
	"strings"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/clock"
)

// jar follows the visitor's cookies as the page and its fragments set them.
type jar struct {
	header  string   // the Cookie header that the browser would send now
	changed bool     // it is no longer the request's
	lines   []string // every Set-Cookie so far, for the client
}

// Cookie returns the request's cookies with every change that the page and its fragments have made.
func (a *Assembly) Cookie() string {
	if a.jar == nil {
		a.jar = &jar{header: strings.Join(a.Request.Header["Cookie"], "; ")}
	}
	return a.jar.header
}

func (a *Assembly) takeCookies(header http.Header) {
	before := a.Cookie()
	path := strings.TrimSuffix(a.Prefix, "/") + a.Request.URL.Path
	for _, line := range header["Set-Cookie"] {
		a.jar.lines = append(a.jar.lines, line)
		a.jar.apply(line, path)
	}
	if a.jar.header != before {
		a.jar.changed = true
		a.forgetUnused()
	}
}

// apply does what a browser that is on path would do with one Set-Cookie line.
func (j *jar) apply(line, path string) {
	pair, attributes, _ := strings.Cut(line, ";")
	name, value, found := strings.Cut(pair, "=")
	name = strings.TrimSpace(name)
	// net/http reads the attributes only: it refuses some names and values that browsers take.
	response := &http.Response{Header: http.Header{"Set-Cookie": []string{"a=b;" + attributes}}}
	cookies := response.Cookies()
	if !found || name == "" || len(cookies) == 0 {
		return
	}
	c := cookies[0]
	if !strings.HasPrefix(path+"/", strings.TrimSuffix(c.Path, "/")+"/") {
		return
	}
	if c.MaxAge < 0 || (c.MaxAge == 0 && !c.Expires.IsZero() && c.Expires.UnixMilli() <= clock.Now()) {
		j.replace(name, "")
		return
	}
	j.replace(name, name+"="+strings.TrimSpace(value))
}

// replace puts pair in the place of the named cookie. An empty pair removes it.
func (j *jar) replace(name, pair string) {
	var pairs []string
	for _, old := range strings.Split(j.header, ";") {
		old = strings.TrimSpace(old)
		if pair != "" && old == pair {
			return
		}
		if old != "" && !strings.HasPrefix(old, name+"=") {
			pairs = append(pairs, old)
		}
	}
	if pair != "" {
		pairs = append(pairs, pair)
	}
	j.header = strings.Join(pairs, "; ")
}

// hasAny reports whether one of the names, where a final * makes a prefix, is in the jar.
func (j *jar) hasAny(names []string) bool {
	list := ";" + strings.ReplaceAll(j.header, " ", "")
	for _, name := range names {
		if strings.Contains(list, ";"+strings.TrimSuffix(name+"=", "*=")) {
			return true
		}
	}
	return false
}
