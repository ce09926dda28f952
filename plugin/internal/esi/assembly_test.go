package esi

import (
	"context"
	"fmt"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"
)

func includes(attributes string, uris ...string) string {
	text := ""
	for _, uri := range uris {
		text += `<esi:include src="` + uri + `" ` + attributes + `/>`
	}
	return text
}

func TestOnlyMissingFragmentsAreFetchedAndOnlyOnce(t *testing.T) {
	s := newSite()
	s.cached["/a"] = plain("A")
	s.wantBody(t, get(), includes("", "/a", "/b", "/b", "/a")+`<esi:choose><esi:when test="false">`+includes("", "/c"), "A[/b][/b]A")
	s.wantFetched(t, "/b")
}

func TestSubrequest(t *testing.T) {
	s := newSite()
	s.cached["/sub/outer"] = templated(includes(`cache-control="Private,no-vary"`, "inner"))
	s.backend = func(_ context.Context, sub *Subrequest) *Document {
		return plain(strings.Join([]string{sub.URI, sub.Control, sub.Cookie, sub.Referer}, " "))
	}
	s.wantBody(t, get("Cookie", "a=1", "Cookie", "b=2"), includes("", "/sub/outer"), "/sub/inner private,no-vary a=1; b=2 /dir/page?q=1")
}

func TestPrefixIsTakenOff(t *testing.T) {
	s := newSite()
	s.prefix = "/shop"
	s.wantBody(t, get(), includes("", "/shop/a", "/b", "/shopping", "http://shop.test/shop/c", "d"), "[/a][/b][/shopping][/c][/dir/d]")
}

func TestOtherSitesAreRefused(t *testing.T) {
	for _, src := range []string{
		"http://other.test/f", "//other.test/f", "http://shop.test:8080/f", "http://shop.test@other.test/", "http://shop.test.other.test/",
		"ftp://shop.test/f", "file:///f", "http:f", "", "/f&#13;&#10;X: 1", "/%zz",
	} {
		s := newSite()
		s.wantFailure(t, includes("", src), http.StatusBadGateway, "not a URL of this site")
		s.wantFetched(t, "")
	}
}

func TestFailedInclude(t *testing.T) {
	s := newSite()
	s.wantFailure(t, includes("", "/missing"), http.StatusBadGateway, `include "/missing": the backend answered 404`)
	s.wantFailure(t, includes(`alt="/missing"`, "/missing"), http.StatusBadGateway, "404")
	s.cached["/outer"] = templated("half" + includes("", "/missing"))
	for _, c := range [][]string{{`alt="/b"`, "a[/b]c"}, {`onerror="continue"`, "ac"}, {`cache-control="public"`, "ac"}} {
		for _, uri := range []string{"/missing", "/outer"} {
			wantHeader(t, s.wantBody(t, get(), "a"+includes(c[0], uri)+"c", c[1]), "Cache-Control", "private, no-store")
		}
	}
}

func TestLimits(t *testing.T) {
	s := newSite()
	s.wantFailure(t, includes("", "/dir/page?q=1"), http.StatusBadGateway, "includes itself")
	s.cached["/a"] = templated(includes("", "/b"))
	s.cached["/b"] = templated(includes("", "/a"))
	s.wantFailure(t, includes("", "/a"), http.StatusBadGateway, "includes itself")
	s.wantFetched(t, "")

	s.settings.ESI.MaxIncludes = 2
	s.wantBody(t, get(), includes("", "/1", "/2", "/1"), "[/1][/2][/1]")
	s.wantFailure(t, includes("", "/1", "/2", "/3", "/4"), http.StatusBadGateway, "esi.maxIncludes")
	s.wantFetched(t, "/1 /1 /2 /2")

	s = newSite()
	s.settings.ESI.MaxDepth = 3
	s.backend = func(_ context.Context, sub *Subrequest) *Document { return templated(includes("", sub.URI+"x")) }
	s.wantFailure(t, includes("", "/"), http.StatusBadGateway, "esi.maxDepth")
	s.wantFetched(t, "/ /x /xx")
}

func TestRepetitionCannotMultiplyTheWork(t *testing.T) {
	for _, leaf := range []string{"", "x"} {
		s := newSite()
		s.cached["/9"] = plain(leaf)
		for i := 0; i < 9; i++ {
			s.cached[fmt.Sprintf("/%d", i)] = templated(strings.Repeat(includes(`onerror="continue"`, fmt.Sprintf("/%d", i+1)), 50))
		}
		if leaf == "" {
			s.wantBody(t, get(), includes("", "/0"), "")
		} else {
			s.wantFailure(t, includes("", "/0"), http.StatusBadGateway, "esi.maxSize")
		}
	}
}

func TestTimeLimitAndDepartingClient(t *testing.T) {
	s := newSite()
	s.backend = func(ctx context.Context, _ *Subrequest) *Document {
		<-ctx.Done()
		return nil
	}
	ctx, cancel := context.WithCancel(context.Background())
	cancel()
	if _, err := s.serve(get().WithContext(ctx), templated(includes("", "/slow"))); err == nil || !strings.Contains(err.Error(), "canceled") {
		t.Errorf("a client that left gave %v", err)
	}
	s.settings.ESI.Timeout = time.Millisecond
	s.wantFailure(t, includes("", "/slow"), http.StatusGatewayTimeout, "esi.timeout")
}

// meeting returns a function that blocks until it has been called count times.
func meeting(count int) func() {
	group := &sync.WaitGroup{}
	group.Add(count)
	return func() {
		group.Done()
		group.Wait()
	}
}

func TestMissingFragmentsAreFetchedTogether(t *testing.T) {
	s := newSite()
	meet := meeting(3)
	s.backend = func(_ context.Context, sub *Subrequest) *Document {
		meet()
		return plain(sub.URI)
	}
	s.wantBody(t, get("Cookie", "session_1=x"), includes(`cache-control="private"`, "/a", "/b")+includes("", "/c"), "/a/b/c")
}

func TestFirstPrivateFragmentStartsTheSession(t *testing.T) {
	s := newSite()
	meet := meeting(2)
	s.backend = func(_ context.Context, sub *Subrequest) *Document {
		if sub.Cookie == "" {
			return plain("new ", "Set-Cookie", "session=1; Path=/")
		}
		meet()
		return plain(sub.Cookie + " ")
	}
	header := s.wantBody(t, get(), includes(`cache-control="private"`, "/a", "/b", "/c"), "new session=1 session=1 ")
	wantHeader(t, header, "Set-Cookie", "session=1; Path=/")
	wantHeader(t, header, "Cache-Control", "private, no-cache")
	s.wantFetched(t, "/a /b /c")
}

func TestEachFragmentSeesTheCookiesSetBeforeIt(t *testing.T) {
	s := newSite()
	s.cached["/c"] = plain("for the old cookies")
	s.backend = func(_ context.Context, sub *Subrequest) *Document {
		d := plain("("+sub.Cookie+")", "Set-Cookie", sub.URI[1:]+"=1")
		d.Private = true
		return d
	}
	header := s.wantBody(t, get(), includes("", "/a", "/b", "/c", "/d"), "()(a=1)(a=1; b=1)(a=1; b=1; c=1)")
	wantHeader(t, header, "Set-Cookie", "a=1 | b=1 | c=1 | d=1")
	s.wantFetched(t, "/a /b /b /c /d /d")
}

func TestFragmentSuppliesItsSiblings(t *testing.T) {
	s := newSite()
	s.backend = func(context.Context, *Subrequest) *Document {
		return templated(`<esi:inline name="/b">B</esi:inline>A`)
	}
	header := s.wantBody(t, get(), includes(`cache-control="private"`, "/a", "/b"), "AB")
	wantHeader(t, header, "Cache-Control", "private, no-cache")
	s.wantFetched(t, "/a")
}

func TestReloadHappensOnce(t *testing.T) {
	s := newSite()
	s.backend = func(_ context.Context, sub *Subrequest) *Document {
		d := plain("("+sub.Cookie+")", "Set-Cookie", "vary=eur")
		d.ReloadAfter = true
		return d
	}
	s.reloaded = templated("second" + includes("", "/env"))
	header := s.wantBody(t, get(), "first"+includes("", "/env"), "second(vary=eur)")
	wantHeader(t, header, "Set-Cookie", "vary=eur | vary=eur")
	s.reloaded = plain("no ESI")
	s.wantBody(t, get(), "first"+includes("", "/env"), "no ESI")

	post := get()
	post.Method = http.MethodPost
	s.wantBody(t, post, "first"+includes("", "/env"), "first()")
}

func TestCachedFragmentsGetTheSameChecks(t *testing.T) {
	s := newSite()
	s.prefix = "/shop"
	s.cached["/a"] = plain("A")
	s.cached["/b"] = plain("B")
	s.cached["/cookie"] = plain("C", "Set-Cookie", "c=1")
	s.cached["/gone"] = plain("error page")
	s.cached["/gone"].Status = http.StatusGone
	s.wantBody(t, get(), "1"+includes("", "/shop/a", "http://shop.test/b")+"2", "1AB2")
	wantHeader(t, s.wantBody(t, get(), includes("", "/cookie"), "C"), "Set-Cookie", "c=1")
	s.wantFailure(t, includes("", "/a", "/gone"), http.StatusBadGateway, "410")
	s.wantFailure(t, includes("", "http://other.test/a"), http.StatusBadGateway, "this site")
	s.settings.ESI.MaxIncludes = 1
	s.wantFailure(t, includes("", "/a", "/b"), http.StatusBadGateway, "esi.maxIncludes")
	s.settings.ESI.MaxSize = 2
	s.wantFailure(t, "12"+includes("", "/a"), http.StatusBadGateway, "esi.maxSize")
	s.wantFetched(t, "")
}
