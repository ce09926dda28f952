package esi

import (
	"net/http"
	"strings"
)

// Most templates are text with a few includes whose fragments are all in memory. They skip Run's
// bookkeeping, which costs several interpreted calls for each node.

// flat is a template of text and unconditional, cacheable includes, each of another fixed URL.
type flat struct {
	uris     []string
	absolute bool // an include names a host
}

// flatOf returns nil if the nodes are not flat.
func flatOf(nodes []*node) *flat {
	f := &flat{uris: []string{}}
	seen := map[string]bool{"": true}
	for _, n := range nodes {
		if n.kind == kindText {
			continue
		}
		if n.kind != kindInclude || n.test != nil || seen[n.include.src.uri] || SkipsCache(n.include.control) {
			return nil
		}
		seen[n.include.src.uri] = true
		f.uris = append(f.uris, n.include.src.uri)
		f.absolute = f.absolute || n.include.src.host != ""
	}
	return f
}

// SkipsCache reports whether an include's cache-control attribute sends every request to the backend.
func SkipsCache(control string) bool {
	return strings.Contains(control, "no-cache") || strings.Contains(control, "no-store")
}

// FlatURIs returns the fragments that Join needs for a page, or nil if the page needs Run.
// The caller must not change them.
func FlatURIs(a *Assembly, page *Document) []string {
	f := page.Template.flat
	if f == nil || len(f.uris) > a.Settings.ESI.MaxIncludes || len(page.Header["Set-Cookie"]) > 0 {
		return nil
	}
	if f.absolute || a.Prefix != "" {
		return resolveAll(a, page.Template.tree.root)
	}
	return f.uris
}

func resolveAll(a *Assembly, nodes []*node) []string {
	uris := []string{}
	for _, n := range nodes {
		if n.kind == kindInclude {
			uri := a.resolveForRequest(n.include.src, "")
			if uri == "" {
				return nil
			}
			uris = append(uris, uri)
		}
	}
	return uris
}

// Join takes the place of Run, given the documents of FlatURIs. If it reports false, one of them needs
// Run after all, and the assembly is only good for Close.
func Join(a *Assembly, page *Document, fragments []*Document) bool {
	begin(a, page)
	var data []byte
	var d *Document
	for _, n := range page.Template.tree.root {
		data = n.data
		if n.kind == kindInclude {
			d = fragments[0]
			fragments = fragments[1:]
			if d.Status != http.StatusOK || d.Template != nil || len(d.Header["Set-Cookie"]) > 0 {
				return false
			}
			a.private = a.private || d.Private
			a.public = append(a.public, d.Header)
			data = d.Body
			if len(data) >= minLent && lend(a, d, d.shared) {
				continue
			}
		} else if len(data) >= minLent && lend(a, page, n) {
			continue
		} else if a.gzip {
			markText(a, n)
		}
		a.written += int64(len(data))
		if a.written > a.Settings.ESI.MaxSize {
			return false
		}
		a.out.Write(data)
	}
	return true
}
