package shops

import (
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
)

// jar is a cookie jar that can tell which of its cookies end when the browser closes.
type jar struct {
	*cookiejar.Jar

	undated map[place]bool
}

// place is what tells one cookie from another.
type place struct{ name, domain, path string }

var siteURL = &url.URL{Scheme: "https", Host: harness.Site}

func newJar(t *testing.T) *jar {
	cookies, err := cookiejar.New(nil)
	harness.Must(t, err)
	return &jar{cookies, map[place]bool{}}
}

func (j *jar) SetCookies(from *url.URL, cookies []*http.Cookie) {
	j.Jar.SetCookies(from, cookies)
	for _, c := range cookies {
		j.undated[place{c.Name, c.Domain, c.Path}] = c.MaxAge == 0 && c.Expires.IsZero()
	}
}

func (j *jar) endSession() {
	for at, undated := range j.undated {
		if undated {
			j.Jar.SetCookies(siteURL, []*http.Cookie{{Name: at.name, Domain: at.domain, Path: at.path, MaxAge: -1}})
		}
	}
	clear(j.undated)
}

// set does what a script does with document.cookie.
func (j *jar) set(name, value string) {
	j.SetCookies(siteURL, []*http.Cookie{{Name: name, Value: value, Path: "/", MaxAge: 3600}})
}

func (j *jar) value(name string) string {
	for _, c := range j.Cookies(siteURL) {
		if c.Name == name {
			return c.Value
		}
	}
	return ""
}
