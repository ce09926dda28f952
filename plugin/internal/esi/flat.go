package esi

import (
	"net/http"
)

// Most templates are text with a few includes whose fragments are all in memory. They skip the general
// renderer's bookkeeping, which costs several interpreted calls for each node.

// isFlat reports whether the nodes are only text and unconditional includes, each of another fixed URL.
func isFlat(nodes []*node) bool {
	seen := map[string]bool{"": true}
	for _, n := range nodes {
		if n.kind == kindText {
			continue
		}
		if n.kind != kindInclude || n.test != nil || seen[n.include.src.uri] {
			return false
		}
		seen[n.include.src.uri] = true
	}
	return true
}

// renderFlat reports whether it could write the whole page. If not, the general renderer starts over.
func (a *Assembly) renderFlat(nodes []*node) bool {
	out := a.out
	limits := &a.Settings.ESI
	size := 0
	for _, n := range nodes {
		data := n.data
		if n.kind == kindInclude {
			uri := n.include.src.uri
			if n.include.src.host != "" || a.Prefix != "" {
				uri = a.resolveForRequest(n.include.src, "")
			}
			a.includes++
			if uri == "" || a.includes > limits.MaxIncludes {
				return false
			}
			d := a.Cached(uri, n.include.control)
			if d == nil || d.Status != http.StatusOK || d.Template != nil || d.ReloadAfter || d.Header["Set-Cookie"] != nil {
				return false
			}
			a.private = a.private || d.Private
			a.public = append(a.public, d.Header)
			data = d.Body
		} else if a.gzip && len(data) >= minDeflated {
			a.spans = append(a.spans, &span{start: size, text: n})
		}
		size += len(data)
		if int64(size) > limits.MaxSize {
			return false
		}
		out.Write(data)
	}
	a.written = int64(size)
	return true
}
