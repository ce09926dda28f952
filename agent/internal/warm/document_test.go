package warm

import (
	"bytes"
	"compress/gzip"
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
