package warm

import (
	"cmp"
	"encoding/xml"
	"errors"
	"io"
	"strings"
)

// The root elements of RSS 2, Atom and RSS 1.
var feedRoots = []string{"rss", "feed", "RDF"}

// feedItem is an item of RSS, or an entry of Atom.
type feedItem struct {
	Links []struct {
		Text     string `xml:",chardata"`
		Href     string `xml:"href,attr"`
		Relation string `xml:"rel,attr"`
	} `xml:"link"`
	GUID struct {
		Text        string `xml:",chardata"`
		IsPermaLink string `xml:"isPermaLink,attr"`
	} `xml:"guid"`
}

// page leaves out the links to comments, enclosures and editors.
func (i *feedItem) page() string {
	for _, link := range i.Links {
		if address := strings.TrimSpace(cmp.Or(link.Href, link.Text)); address != "" && cmp.Or(link.Relation, "alternate") == "alternate" {
			return address
		}
	}
	if i.GUID.IsPermaLink == "false" {
		return ""
	}
	return strings.TrimSpace(i.GUID.Text)
}

func readFeed(decoder *xml.Decoder, yield func(item) error) error {
	for {
		token, err := decoder.Token()
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil {
			return err
		}
		element, _ := token.(xml.StartElement)
		if element.Name.Local != "item" && element.Name.Local != "entry" {
			continue
		}
		line, _ := decoder.InputPos()
		var found feedItem
		if err = decoder.DecodeElement(&found, &element); err == nil && found.page() != "" {
			err = yield(item{line: line, text: found.page()})
		}
		if err != nil {
			return err
		}
	}
}
