package esi

import "bytes"

// inline is the body of the fragment at name, sent along to save a request for it.
type inline struct {
	name    *location
	tree    *tree
	body    []byte
	control string
	tags    string
}

// Supplied is a fragment that another response has brought.
type Supplied struct {
	URI     string
	Control string // as in X-LiteSpeed-Cache-Control
	Tags    string // as in X-LiteSpeed-Tag
	Body    []byte
}

// Supplies returns the inline blocks of the response to a.Request that say how they may be stored.
func Supplies(a *Assembly, t *Template) []*Supplied {
	var supplied []*Supplied
	for _, block := range t.inlines {
		if block.control == "" || block.name.variables {
			continue
		}
		s := &Supplied{URI: a.resolve(block.name, a.Request.URL.RequestURI()), Control: block.control, Tags: block.tags, Body: block.body}
		if bytes.Contains(s.Body, []byte("<esi")) || bytes.Contains(s.Body, []byte("<!--esi")) {
			s.Control += ",esi=on"
			s.Body = Parse(s.Body).Stored()
		}
		if s.URI != "" {
			supplied = append(supplied, s)
		}
	}
	return supplied
}

// HasInlines reports whether a template has inline blocks.
func HasInlines(t *Template) bool {
	return len(t.inlines) > 0
}
