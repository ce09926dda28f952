// Package esi holds the scenarios for pages that are assembled from fragments.
package esi

import (
	"compress/gzip"
	"io"
	"net/http"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

const (
	template    = harness.Public + ",esi=on"
	uncacheable = harness.NoCache + ",esi=on"
)

func include(src string, attributes ...string) string {
	return `<esi:include src="` + src + `" ` + strings.Join(attributes, " ") + `/>`
}

func TestFragmentsAreCachedAndPurgedOnTheirOwn(t *testing.T) {
	harness.EachTier(t, nil, func(_ *testing.T, s *harness.Scenario) {
		s.Backend.Page("/page", "menu "+include("/menu")+", news "+include("news"), template, "X-LiteSpeed-Tag: page")
		s.Backend.Counter("/menu", harness.Public, "X-LiteSpeed-Tag: menu")
		s.Backend.Counter("/news", "X-LiteSpeed-Cache-Control: public,max-age=60")
		s.Get("/page").Miss().Body("menu 1, news 1").TotalFetches(3)
		s.Get("/page").Hit().Body("menu 1, news 1").Has("Content-Length: 14").TotalFetches(3)

		s.Purge("tag=menu").Status(http.StatusOK)
		s.Get("/page").Hit().Body("menu 2, news 1").TotalFetches(4)
		s.Advance(61 * time.Second)
		s.Get("/page").Hit().Body("menu 2, news 2").TotalFetches(5)
		s.Purge("tag=page").Status(http.StatusOK)
		s.Get("/page").Miss().Body("menu 2, news 2").TotalFetches(6)
	})
}

func TestMarkupAsBackendsWriteIt(t *testing.T) {
	s := harness.Start(t, nil)
	s.Backend.Handle("/echo", func(w http.ResponseWriter, r *http.Request) {
		harness.Write(w, http.StatusOK, "["+r.URL.RawQuery+"]", harness.Public)
	})
	const source = `<a href="?t=<esi:include src='/echo?z=%2C&#038;a=1'/>"><script>x="<esi_include src="../echo?b&amp;c" />"</script>` +
		`<esi:include src="http://site.test/echo?d"></esi:include><esi:remove>old</esi:remove><esi:comment text="x"/><!--esi new-->` +
		`<esi:try><esi:attempt><esi:include src="/gone"/></esi:attempt><esi:except>!</esi:except></esi:try>` +
		`<esi:choose><esi:when test="$(HTTP_COOKIE{n}) > 9">many</esi:when><esi:otherwise>few</esi:otherwise></esi:choose>` +
		`<esi:vars> $(HTTP_COOKIE{name}|stranger)</esi:vars>`
	const common = `<a href="?t=[z=%2C&a=1]"><script>x="[b&c]"</script>[d] new!`
	s.Backend.Respond("/gone", http.StatusNotFound, "error page")

	s.Backend.Handle("/dir/split", func(w http.ResponseWriter, _ *http.Request) {
		harness.SetHeaders(w, template)
		for _, b := range source {
			harness.Send(w, string(b))
		}
	})
	s.Backend.Handle("/dir/gzip", func(w http.ResponseWriter, _ *http.Request) {
		harness.SetHeaders(w, template, "Content-Encoding: gzip")
		packer := gzip.NewWriter(w)
		_, _ = io.WriteString(packer, source)
		_ = packer.Close()
	})
	for _, path := range []string{"/dir/split", "/dir/gzip"} {
		s.Get(path, "Cookie: n=10; name=<b>").Miss().Body(common + "many &lt;b&gt;").Lacks("Content-Encoding")
		s.Get(path).Hit().Body(common + "few stranger").Fetches(1)
	}
	s.Backend.Fetches("/echo", 3)

	s.Backend.Page("/tutorial", source, harness.Public)
	s.Get("/tutorial").Miss().Body(source)
}

func TestUncacheablePagesAreAssembledToo(t *testing.T) {
	s := harness.Start(t, nil)
	s.Backend.Respond("/form", http.StatusUnprocessableEntity, "token "+include("/token"), uncacheable)
	s.Backend.Counter("/token", harness.NoCache)
	s.Get("/form").Status(http.StatusUnprocessableEntity).Body("token 1")
	s.Post("/form", "a=1", "Content-Type: text/plain").Body("token 2").Fetches(2)
	if last := s.Backend.Last("/token"); last.Method != http.MethodGet || last.Body() != "" {
		t.Errorf("the fragment was asked for with %s and %q", last.Method, last.Body())
	}

	s.Backend.File("/file", "a"+include("/token")+"b", uncacheable)
	s.Get("/file", "Range: bytes=0-9").Status(http.StatusOK).Body("a3b")
}

func TestBypassedPagesAreAssembledToo(t *testing.T) {
	s := harness.Start(t, harness.Config{"bypass": "Cookie(`skip`)"})
	s.Backend.Page("/page", include("/part"), template)
	s.Backend.Page("/part", "part", harness.Public)
	s.Get("/page", "Cookie: skip=1").Body("part")
	s.Get("/page", "Authorization: Basic YTpi").Body("part")
	s.Do(http.MethodPut, "/page", "x").Body("part").Fetches(3)
}

func TestSurrogateControl(t *testing.T) {
	s := harness.Start(t, nil)
	s.Backend.Page("/page", "a"+include("/_fragment?_path=x", `onerror="continue"`),
		`Surrogate-Control: content="ESI/1.0"`, "Cache-Control: public, s-maxage=600")
	s.Backend.Counter("/_fragment", "Cache-Control: public, s-maxage=30")
	s.Get("/page").Miss().Body("a1").Lacks("Surrogate-Control")
	s.Get("/page").Hit().Body("a1").Has("Cache-Control: public, s-maxage=30").TotalFetches(2)
	if got := s.Backend.Last("/page").Header.Get("Surrogate-Capability"); !strings.Contains(got, "ESI/1.0") {
		t.Errorf("Surrogate-Capability is %q", got)
	}
}

func TestTemplateValidatorsAndRangesDoNotApply(t *testing.T) {
	s := harness.Start(t, nil)
	s.Backend.File("/page", "n="+include("/n"), template, `ETag: "t"`, "Last-Modified: Mon, 01 Jan 2024 00:00:00 GMT")
	s.Backend.Counter("/n", harness.NoCache, `ETag: "t"`)
	s.Head("/page").Status(http.StatusOK).Lacks("ETag").Body("")
	for i, header := range []string{`If-None-Match: "t"`, "If-Modified-Since: Mon, 01 Jan 2024 00:00:00 GMT", "Range: bytes=0-0"} {
		want := "n=" + strconv.Itoa(s.Backend.Count("/n")+1)
		s.Get("/page", header).Status(http.StatusOK).Body(want).Lacks("ETag", "Last-Modified", "Content-Range")
		if name, _, _ := strings.Cut(header, ":"); s.Backend.Last("/n").Header.Get(name) != "" {
			t.Errorf("request %d passed %s on to the fragment", i, name)
		}
	}
	s.Head("/page").Hit().Has("Content-Length: 3").Body("")
}

func TestAssembledPageIsCompressed(t *testing.T) {
	s := harness.Start(t, nil)
	text := strings.Repeat("<p>A paragraph.</p>", 1000)
	s.Backend.Page("/page", text+include("/n")+text, template)
	s.Backend.Counter("/n", harness.NoCache)
	for _, n := range []string{"1", "2"} {
		reply := s.Get("/page", "Accept-Encoding: gzip, br").Has("Content-Encoding: gzip", "Vary: Accept-Encoding").Fetches(1)
		reader, err := gzip.NewReader(strings.NewReader(reply.Text))
		if err != nil {
			t.Fatal(err)
		}
		if page, err := io.ReadAll(reader); err != nil || string(page) != text+n+text || len(reply.Text) > len(text)/10 {
			t.Errorf("%d bytes unpack to %d: %v", len(reply.Text), len(page), err)
		}
	}
}

func TestFragmentsBehindStripPrefix(t *testing.T) {
	s := harness.Start(t, nil, harness.StripPrefix("strip", "/shop", "/blog"), harness.Chain("strip", "cache"))
	s.Backend.Handle("/page", func(w http.ResponseWriter, r *http.Request) {
		harness.Write(w, http.StatusOK, include(r.Header.Get("X-Forwarded-Prefix")+"/part")+include("/part?bare"), template)
	})
	s.Backend.Handle("/part", func(w http.ResponseWriter, r *http.Request) {
		harness.Write(w, http.StatusOK, r.Header.Get("X-Forwarded-Prefix"), harness.Public)
	})
	for range 2 {
		s.Get("/shop/page").Body("/shop/shop")
		s.Get("/blog/page").Body("/blog/blog")
	}
	s.Backend.Fetches("*", 6)
}
