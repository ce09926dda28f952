package esi

import (
	"bytes"
	"math/rand"
	"net/http"
	"strings"
	"testing"
)

func TestMarkup(t *testing.T) {
	for _, c := range [][]string{
		{``, ``},
		{`design <!-- note --> <!--esimple--> $(HTTP_HOST)`, `design <!-- note --> <!--esimple--> $(HTTP_HOST)`},
		{`a<esi:include src="/f"/>b<esi:include src='/g' />c`, `a[/f]b[/g]c`},
		{"<esi:include\r\n\tSRC = '/f'\r\n></esi:include>", `[/f]`},
		{`<esi_include src=/f />`, `[/f]`},
		{`<a href="?t=<esi:include src='/t'/>">`, `<a href="?t=[/t]">`},
		{`{"t":"<esi:include src='\/a\/t' \/>"}`, `{"t":"[/a/t]"}`},
		{`<esi:include src="/f?b=1&#038;a=%2c&amp;c=x+y&copy=2&#x26;d=>"/>`, `[/f?b=1&a=%2c&c=x+y&copy=2&d=>]`},
		{`<esi:include src="f?x"/><esi:include src="../../g"/><esi:include src="?y"/>`, `[/dir/f?x][/g][/dir/page?y]`},
		{`<esi:include src="https://SHOP.test:443/a/../f#part"/><esi:include src="//shop.test"/>`, `[/f][/]`},
		{`<esi:include src="/a b/%2F?c d"/>`, `[/a%20b/%2F?c%20d]`},
		{`a<esi:remove><esi:include src="/f"/>x</esi:remove>b<esi:comment text="a > b"/>c`, `abc`},
		{`a<!--esi <p><esi:include src="/f?-->"/></p> -->b-->`, `a <p>[/f?-->]</p> b-->`},
		{`a<!--esi b`, `a b`},
		{`a<esi:unknown x="1">b</esi:unknown></esi:choose>c`, `abc`},
		{`s = "<esi:"; t = "<esi:include src='"`, `s = ""; t = "include src='"`},
		{`<esi:include src="/f" test="1==2"/><esi:include src="/g" test="1==1"/>`, `[/g]`},
		{`<esi:choose>x<esi:when test="1>2">a</esi:when><esi:when test="1&lt;2">b</esi:when><esi:otherwise>c</esi:otherwise></esi:choose>`, `b`},
		{`<esi:choose><esi:when test="1=">a</esi:when><esi:otherwise>c</esi:otherwise></esi:choose>`, `c`},
		{`<esi:try>x<esi:attempt>a<esi:include src="/f"/></esi:attempt><esi:except>b</esi:except></esi:try>`, `a[/f]`},
		{`<esi:try><esi:attempt>a<esi:include src="/missing" cache-control="public"/></esi:attempt><esi:except>b<esi:include src="/g"/></esi:except></esi:try>`, `b[/g]`},
		{`<esi:vars>$(HTTP_HOST) $(QUERY_STRING{q}) $(NONE|'<i>no</i>') $("#id")</esi:vars>`, `shop.test 1 <i>no</i> $("#id")`},
		{`<esi:inline name='/f?a&amp;b'>mine <esi:include src="/g"/></esi:inline><p><esi:include src='/f?a&b'/>`, `<p>mine [/g]`},
		{`<esi:inline name="/f"/>a<esi:include src="/f"/>b`, `ab`},
	} {
		newSite().wantBody(t, get(), c[0], c[1])
	}
}

func TestTemplatesThatWouldLoseContentFail(t *testing.T) {
	for _, c := range [][]string{
		{`a<esi:remove>b`, "esi:remove has no end tag"},
		{`a<esi:inline name="/f">b`, "esi:inline"},
		{strings.Repeat(`<esi:inline name="/f"/>`, maxInlines+1), "esi:inline"},
		{strings.Repeat(`<esi:vars>`, maxNesting+1), "nested"},
		{strings.Repeat(`<esi:comment/>`, maxTags+1), "ESI tags"},
		{strings.Repeat(`<esi:x "`, 2*maxUnreadable), "unreadable"},
	} {
		newSite().wantFailure(t, c[0], http.StatusBadGateway, c[1])
		newSite().wantFailure(t, string(Parse([]byte(c[0])).Stored()), http.StatusBadGateway, c[1])
	}
}

func TestStoredLosesOnlyInlineBlocks(t *testing.T) {
	page := `<!DOCTYPE html><esi:include src="/cart"/>`
	if got := string(Parse([]byte(`<esi:inline name="/cart">Ann</esi:inline>` + page)).Stored()); got != page {
		t.Errorf("stored %q, want %q", got, page)
	}
}

var debris = []string{
	"<esi:remove>", "</esi:remove>", "<!--esi ", "-->", "<esi:vars>", "</esi:vars>", "<esi:try>", "<esi:attempt>",
	"</esi:try>", "<esi:except>", "<esi:choose>", "<esi:when test='1'>", "</esi:choose>", "<esi:include src='/f'/>",
	"<esi:include src='", "<esi:inl", "ine name='/f'>", "<esi:inline name='/f'>", "</esi:inline>", "<es", "i:", "'", `"`,
	">", "<", "\n", "text", "$(HTTP_HOST)", "<esi:inline name='/g'>a<esi:inline name='/h'/></esi:inline>",
}

func randomMarkup(random *rand.Rand) string {
	text := ""
	for i := random.Intn(8); i > 0; i-- {
		text += debris[random.Intn(len(debris))]
	}
	return text
}

func TestInlineBlocksAreNeverStored(t *testing.T) {
	random := rand.New(rand.NewSource(1))
	for i := 0; i < 2000; i++ {
		body := []byte(randomMarkup(random) + "<esi:inline name='/cart'>SECRET</esi:inline>" + randomMarkup(random))
		if bytes.Contains(Parse(body).Stored(), []byte("SECRET")) {
			t.Fatalf("%q is stored as %q", body, Parse(body).Stored())
		}
		checkStored(t, body)
	}
}

// checkStored holds for any body: what is stored has no inline block, and gives the page that the miss gave.
func checkStored(t *testing.T, body []byte) {
	first := Parse(body)
	second := Parse(first.Stored())
	if len(second.inlines) > 0 || !bytes.Equal(second.Stored(), first.Stored()) {
		t.Fatalf("%q is stored as %q, and then as %q", body, first.Stored(), second.Stored())
	}
	page := plain("")
	page.Template = &Template{tree: first.tree}
	miss, _ := newSite().serve(get(), page)
	hit, _ := newSite().serve(get(), templated(string(first.Stored())))
	if miss.Code != hit.Code || miss.Body.String() != hit.Body.String() {
		t.Fatalf("%q gives %q on a miss and %q on a hit", body, miss.Body.String(), hit.Body.String())
	}
	reply, _ := newSite().serve(get(), templated(string(body)))
	if reply.Code != http.StatusOK && reply.Code != http.StatusBadGateway {
		t.Fatalf("%q gives status %d", body, reply.Code)
	}
}

// randomTemplate returns sound markup and the page that it must give.
func randomTemplate(random *rand.Rand, depth int) (string, string) {
	source, want := "", ""
	for i := random.Intn(4); i > 0 && depth > 0; i-- {
		inner, innerWant := randomTemplate(random, depth-1)
		forms := [][]string{
			{"<p>é & 'x'", "<p>é & 'x'"},
			{`<esi:include src="/f"/>`, "[/f]"},
			{`<esi_include src='/missing' alt='/g'></esi_include>`, "[/g]"},
			{"<esi:remove>" + inner + "</esi:remove>", ""},
			{"<esi:vars>$(HTTP_HOST)" + inner + "</esi:vars>", "shop.test" + innerWant},
			{"<esi:choose><esi:when test='0>1'>no</esi:when><esi:otherwise>" + inner + "</esi:otherwise></esi:choose>", innerWant},
			{"<esi:try><esi:attempt>" + inner + "<esi:include src='/missing'/></esi:attempt><esi:except>" + inner + "</esi:except></esi:try>", innerWant},
		}
		form := forms[random.Intn(len(forms))]
		source += form[0]
		want += form[1]
	}
	return source, want
}

func TestRandomTemplates(t *testing.T) {
	random := rand.New(rand.NewSource(2))
	for i := 0; i < 500; i++ {
		source, want := randomTemplate(random, 4)
		newSite().wantBody(t, get(), source, want)
	}
}

func FuzzParse(f *testing.F) {
	random := rand.New(rand.NewSource(3))
	for i := 0; i < 20; i++ {
		source, _ := randomTemplate(random, 2)
		f.Add([]byte(source + randomMarkup(random)))
	}
	f.Fuzz(checkStored)
}
