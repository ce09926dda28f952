package warm

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"

	"golang.org/x/net/html/charset"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// maxDocument is the limit of the sitemap protocol, before compression.
const maxDocument = 50 << 20

// item is one address in a list or a sitemap.
type item struct {
	line    int
	text    string
	sitemap bool // it names another sitemap, not a page
}

// readDocument tells a sitemap from a list, and gzip from plain, by content: names and types often lie.
// It stops at the first error of yield.
func readDocument(source io.Reader, yield func(item) error) error {
	data, err := readAll(source)
	if err != nil {
		return err
	}
	marked := markedEncoding(data)
	if marked != nil {
		if data, err = marked.NewDecoder().Bytes(data); err != nil {
			return err
		}
	}
	if start := xmlStart(data); start >= 0 {
		// Blank lines stand in for what comes first, so that lines keep their numbers.
		blank := bytes.Repeat([]byte("\n"), bytes.Count(data[:start], []byte("\n")))
		return readSitemap(append(blank, data[start:]...), marked != nil, yield)
	}
	if bytes.IndexByte(data, 0) >= 0 {
		return errors.New("this is not text: give a sitemap, or a list or table saved as text or CSV")
	}
	return readList(string(data), yield)
}

var (
	xmlOpening  = regexp.MustCompile(`<\?xml\s|<(?:\w+:)?(?:urlset|sitemapindex|rss|feed|RDF)[\s>]`)
	declaration = regexp.MustCompile(`^\s*<\?xml[^>]*\sencoding\s*=\s*["']([^"']*)`)
)

// xmlStart passes over what a site's code has printed first, such as a warning or a stray byte. It is -1 in a list.
func xmlStart(data []byte) int {
	if found := xmlOpening.FindIndex(data[:min(len(data), 8<<10)]); found != nil {
		return found[0]
	}
	if start := bytes.TrimLeft(data, " \t\r\n\uFEFF"); bytes.HasPrefix(start, []byte("<")) && !bytes.HasPrefix(start, []byte("<http")) {
		return 0
	}
	return -1
}

// asXMLText returns UTF-8 that has only characters which XML allows. One other byte in an image's
// caption would end the reading. A byte that is no UTF-8 becomes U+FFFD, by which a damaged URL is known.
func asXMLText(data []byte, decoded bool) ([]byte, error) {
	// Text that could be read this far as ASCII is not UTF-16, whatever it declares.
	if declared := declaration.FindSubmatch(data); declared != nil && !decoded && !bytes.HasPrefix(bytes.ToLower(declared[1]), []byte("utf")) {
		converted, err := charset.NewReaderLabel(string(declared[1]), bytes.NewReader(data))
		if err != nil {
			return nil, err
		}
		if data, err = io.ReadAll(converted); err != nil {
			return nil, err
		}
	}
	return bytes.Map(func(r rune) rune {
		if (r < ' ' && r != '\t' && r != '\n' && r != '\r') || r == 0xFFFE || r == 0xFFFF {
			return -1
		}
		return r
	}, data), nil
}

func readAll(source io.Reader) ([]byte, error) {
	buffered := bufio.NewReader(source)
	source = buffered
	if magic, _ := buffered.Peek(2); string(magic) == "\x1f\x8b" {
		unzipped, err := gzip.NewReader(buffered)
		if err != nil {
			return nil, err
		}
		source = unzipped
	}
	data, err := io.ReadAll(io.LimitReader(source, maxDocument+1))
	if len(data) > maxDocument {
		return nil, fmt.Errorf("larger than %d MiB: split it, and list the parts in a sitemap index", maxDocument>>20)
	}
	return data, err
}

// markedEncoding goes by the byte-order mark, or by the zero that UTF-16 puts beside a first ASCII letter.
func markedEncoding(data []byte) encoding.Encoding {
	starts := func(mark string) bool { return bytes.HasPrefix(data, []byte(mark)) }
	switch {
	case starts("\xef\xbb\xbf"):
		return unicode.UTF8BOM
	case starts("\xff\xfe\x00\x00"), starts("\x00\x00\xfe\xff"):
		return utf32.UTF32(utf32.LittleEndian, utf32.UseBOM)
	case starts("\xff\xfe"), starts("\xfe\xff"), len(data) > 1 && data[1] == 0:
		return unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)
	case starts("\x00"):
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	default:
		return nil
	}
}

// readSitemap takes the loc of each url or sitemap, and not those of the images and videos inside them.
func readSitemap(data []byte, decoded bool, yield func(item) error) error {
	data, err := asXMLText(data, decoded)
	if err != nil {
		return err
	}
	decoder := xml.NewDecoder(bytes.NewReader(data))
	// Generators often leave the & of a query unescaped.
	decoder.Strict = false
	decoder.CharsetReader = func(_ string, input io.Reader) (io.Reader, error) { return input, nil }
	root, err := nextElement(decoder)
	if err != nil {
		return err
	}
	if root != nil && slices.Contains(feedRoots, root.Name.Local) {
		return readFeed(decoder, yield)
	}
	if root == nil || (root.Name.Local != "urlset" && root.Name.Local != "sitemapindex") {
		return errors.New("this is a web page or other XML, and not a sitemap or a feed")
	}
	for {
		element, err := nextElement(decoder)
		if element == nil || err != nil {
			return err
		}
		line, _ := decoder.InputPos()
		var entry struct {
			Locations []struct {
				XMLName xml.Name
				Text    string `xml:",chardata"`
			} `xml:"loc"`
		}
		if err := decoder.DecodeElement(&entry, element); err != nil {
			return err
		}
		for _, location := range entry.Locations {
			if location.XMLName.Space != element.Name.Space {
				continue
			}
			if err := yield(item{line, strings.TrimSpace(location.Text), element.Name.Local == "sitemap"}); err != nil {
				return err
			}
		}
	}
}

// nextElement returns nil at the end of the enclosing element or of the input.
func nextElement(decoder *xml.Decoder) (*xml.StartElement, error) {
	for {
		token, err := decoder.Token()
		if _, ended := token.(xml.EndElement); ended || errors.Is(err, io.EOF) {
			return nil, nil
		}
		if err != nil {
			return nil, err
		}
		if element, ok := token.(xml.StartElement); ok {
			return &element, nil
		}
	}
}
