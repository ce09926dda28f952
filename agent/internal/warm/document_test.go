package warm

import (
	"bytes"
	"compress/gzip"
	"encoding/csv"
	"fmt"
	"html"
	"io"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

func gzipped(text string) string {
	var buffer bytes.Buffer
	writer := gzip.NewWriter(&buffer)
	_, _ = io.WriteString(writer, text)
	_ = writer.Close()
	return buffer.String()
}

func addressesIn(document string) ([]string, error) {
	var found []string
	err := readDocument(strings.NewReader(document), func(i item) error {
		found = append(found, i.text)
		return nil
	})
	return found, err
}

func sitemapOf(root, entry string, addresses ...string) string {
	text := `<?xml version="1.0" encoding="UTF-8"?>` + "\n<" + root + ` xmlns="http://www.sitemaps.org/schemas/sitemap/0.9">`
	for _, address := range addresses {
		text += fmt.Sprintf("\n<%s><loc>%s</loc></%[1]s>", entry, html.EscapeString(address))
	}
	return text + "</" + root + ">"
}

func TestDocumentsReadTheSameHoweverTheyAreSaved(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	pick := func(choices ...string) string { return choices[random.IntN(len(choices))] }
	encodings := []encoding.Encoding{
		unicode.UTF8, unicode.UTF8BOM, utf32.UTF32(utf32.LittleEndian, utf32.UseBOM), utf32.UTF32(utf32.BigEndian, utf32.UseBOM),
		unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), unicode.UTF16(unicode.BigEndian, unicode.UseBOM),
		unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM), unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM),
	}
	for range 500 {
		var want []string
		end := pick("\n", "\r\n", "\r")
		document := pick("URL"+end, "# pages"+end, end)
		for i := range 1 + random.IntN(5) {
			want = append(want, fmt.Sprintf("https://a.test/%d%s", i, pick("", "/café", "?a=1&b=2,3", "#top", "/日本", "/it's")))
			document += fmt.Sprintf(pick("%s", "  %s\u00a0", `"%s"`, "<%s>", "%s # note", "%s\t200", "\uFEFF%s"), want[i]) + end + pick("", end, "#"+end)
		}
		if random.IntN(3) == 0 {
			document = sitemapOf("urlset", "url", want...)
		}
		saved, _ := encodings[random.IntN(len(encodings))].NewEncoder().String(document)
		if random.IntN(8) == 0 {
			saved = gzipped(saved)
		}
		if got, err := addressesIn(saved); err != nil || !slices.Equal(got, want) {
			t.Fatalf("%q: got %q, %v; want %q", saved, got, err, want)
		}
	}
}

func TestSitemapsAsGeneratorsWriteThem(t *testing.T) {
	for document, want := range map[string]string{
		"\n<?xml version='1.0' encoding='ISO-8859-1'?><urlset><url><loc>/caf\xe9</loc></url></urlset>":           "/café",
		"<?xml-stylesheet href='a.xsl'?><!-- x --><urlset><url><loc>\n <![CDATA[/a?b&c]]> </loc></url></urlset>": "/a?b&c",
		"<urlset><url><loc>/a?b=1&c=2</loc></url></urlset>":                                                      "/a?b=1&c=2",
		"<s:urlset xmlns:s='s'><s:url><s:loc>/a</s:loc></s:url></s:urlset>":                                      "/a",
		"<urlset xmlns:i='i'><url><i:image><i:loc>/b</i:loc></i:image><loc>/a</loc><i:loc/></url></urlset>":      "/a",
	} {
		if got, err := addressesIn(document); err != nil || !slices.Equal(got, []string{want}) {
			t.Errorf("%q: got %q, %v", document, got, err)
		}
	}
}

func TestTablesAreReadByTheirHeading(t *testing.T) {
	for _, document := range []string{
		"/a,url\n", "url\n/a,url\n", "URL,Note\n\"/a,url\",x\n,\n", "sep=;\nHits;Address\n3;/a,url\n", "Hits\tPage\n\t/a,url\n",
	} {
		if got, err := addressesIn(document); err != nil || !slices.Equal(got, []string{"/a,url"}) {
			t.Errorf("%q: got %q, %v", document, got, err)
		}
	}
}

func TestWrongDocumentsAreNamed(t *testing.T) {
	for want, document := range map[string]string{
		"web page":           "<!doctype html><html><body>Welcome</body></html>",
		"not text":           "PK\x03\x04\x00\x00",
		"unexpected EOF":     "<urlset><url><loc>/a</loc></url>",
		"larger than 50 MiB": strings.Repeat(gzipped(strings.Repeat("\n", 1<<20)), 51),
	} {
		if _, err := addressesIn(document); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func FuzzReadDocument(f *testing.F) {
	f.Add(sitemapOf("sitemapindex", "sitemap", "https://a.test/s.xml"))
	f.Add(gzipped("url\r\n\"https://a.test/\" # home\r\n/b\nhttps://b.test/"))
	f.Add("\xff\xfe/\x00a\x00")
	f.Fuzz(func(t *testing.T, document string) {
		plan := NewPlan(nil, nil)
		_ = readDocument(strings.NewReader(document), func(found item) error {
			found.sitemap = false // so that nothing is fetched
			return plan.add(t.Context(), "list", found, 0)
		})
		for _, page := range plan.Pages {
			if again, err := plan.resolve(page); err != nil || again.Host != plan.sites[0].Host {
				t.Fatalf("%q is not a page of %s: %v", page, plan.sites[0], err)
			}
		}
	})
}

func TestExportsAreReadByTheirContent(t *testing.T) {
	for name, document := range map[string]string{
		"Search Console": "Top pages,Clicks,CTR\nB/,450,5.63%\nB/b,12,0.22%\n",
		"in German":      "Häufigste Seiten;Klicks;CTR\nB/;450;5,63 %\nB/b;12;0,22 %\n",
		"GA4":            "# ----\n# Pages, screens\n\nPage path and screen class,Views\n,1500\n/,1200\n(not set),3\n/b,300\n",
		"Screaming Frog": "\"Internal - All\"\n\"Canonical\",\"Address\"\n\"B/c\",\"B/\"\n\"B/c\",\"B/b\"\n",
		"two reports":    "Landing page,Sessions\n/,3\n/b,2\n\n# Next\nCountry,Users\nDE,3\n",
		"one column":     "Pages to warm\n\nSeiten\nB/\nB/b\n",
		"pictures":       "Bild,Seite\nB/1.png,B/\nB/2.jpg,B/b\n",
		"no heading":     "B/,450\nB/b,12\n",
		"title first":    "Home,B/\n#1 mug,B/b\n",
		"title rows":     "Export of B/x\n\nURL,Crawled\nB/,2026-11-01\nB/b,2026-11-02\nTotal,2\n",
		"page and URL":   "Page,URL\nHome,B/\nAbout us,B/b\n",
		"line break":     "Address,Description\nB/,\"From 9 EUR\n/month\"\nB/b,x\n",
		"Markdown":       "| Page | URL |\n|---|---|\n| Home | B/ |\n| About | B/b |\n",
		"bullets":        "- B/\n2. B/b\n",
		"RSS":            "<rss><channel><link>B/x</link><item><link>B/</link></item><item><guid>B/b</guid></item></channel></rss>",
		"Atom":           "<feed><link href='B/x'/><entry><link rel='edit' href='B/x'/><link href='B/'/></entry><entry><link rel='alternate' href='B/b'/></entry></feed>",
		"stray bytes":    "x<b>Warning</b>\n<urlset><url><loc>B/</loc><title>caf\xe9\x0b</title></url><url><loc>B/b</loc></url></urlset>\x00junk<",
	} {
		got, err := addressesIn(strings.ReplaceAll(document, "B/", "https://a.test/"))
		if paths := strings.ReplaceAll(strings.Join(got, " "), "https://a.test", ""); err != nil || paths != "/ /b" {
			t.Errorf("%s: got %q, %v", name, got, err)
		}
	}
}

func TestAListKeepsTheSeparatorsOfItsURLs(t *testing.T) {
	for _, want := range [][]string{{"/a?ids=1,2", "/b?ids=3,4"}, {"/a,b", "/c"}, {"/a;v=1"}, {"/@52.5,13.4", "/@48.1,11.6"}} {
		if got, err := addressesIn("# some, of them\n" + strings.Join(want, "\n")); err != nil || !slices.Equal(got, want) {
			t.Errorf("got %q, %v; want %q", got, err, want)
		}
	}
}

func TestTheColumnIsFoundInAnyTable(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 4))
	fillers := []string{"12", "0,5", "", "a \"b\"", "#1", "two\n/lines", "a;b", "Größe"}
	for range 300 {
		var document strings.Builder
		document.WriteString([]string{"", "Report\n\n", "# Made today\n"}[random.IntN(3)])
		writer := csv.NewWriter(&document)
		writer.Comma = []rune(",;\t")[random.IntN(3)]
		width := 2 + random.IntN(4)
		column := random.IntN(width)
		_ = writer.Write(slices.Repeat([]string{"Spalte"}, width))
		var want []string
		for i := range 1 + random.IntN(6) {
			row := make([]string, width)
			for j := range row {
				row[j] = fillers[random.IntN(len(fillers))]
			}
			row[column] = fmt.Sprintf("https://a.test/%d%s", i, []string{"", "?a=1,2", ";b"}[random.IntN(3)])
			want = append(want, row[column])
			_ = writer.Write(row)
		}
		writer.Flush()
		if got, err := addressesIn(document.String()); err != nil || !slices.Equal(got, want) {
			t.Fatalf("%q: got %q, %v; want %q", document.String(), got, err, want)
		}
	}
}

func TestPagesAreSpeltAsABrowserSpellsThem(t *testing.T) {
	plan := NewPlan(nil, nil)
	for _, c := range [][2]string{
		{"https://A.test/café_(Paris)", "/caf%C3%A9_(Paris)"}, {"/a b/it's!*[1]", "/a%20b/it's!*[1]"}, {"/%28%c3%a9%2F", "/%28%c3%a9%2F"},
		{"/a%28", "/a%28"}, {"/a/../b/./c", "/b/c"}, {"a.test/{x}?q=é'", "/%7Bx%7D?q=%C3%A9%27"}, {"https://a.test", "/"},
	} {
		if got, err := plan.resolve(c[0]); err != nil || got.String() != "https://a.test"+c[1] {
			t.Errorf("%s: got %v, %v; want %s", c[0], got, err, c[1])
		}
	}
}
