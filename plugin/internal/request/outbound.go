package request

import (
	"bytes"
	"context"
	"io"
	"net/http"
	"strings"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/policy"
)

// Form says how the backend is asked. The zero value asks what the visitor asked.
type Form struct {
	Whole     bool   // a GET without the visitor's range and conditions
	Canonical bool   // host and target are spelt as in the key, so that the response can be stored for others
	Range     string // for a slice, in place of the visitor's

	// The validators of a stale entry, in place of the visitor's conditions.
	ETag, LastModified string

	IfMatch string // in place of the visitor's, which names the cache's own entity tags
}

// AsAsked is the Form that changes nothing.
var AsAsked = &Form{}

// Revalidates reports whether the form has a stale entry's validators.
func Revalidates(form *Form) bool {
	return form.ETag != "" || form.LastModified != ""
}

// Outbound returns what the backend gets. It is a copy, because later middlewares change their request.
func Outbound(ctx context.Context, r *Request, form *Form) *http.Request {
	out, s := r.HTTP.Clone(ctx), r.Reader.Settings
	out.Trailer = r.HTTP.Trailer // filled in as the body is read
	if r.Profile.reserved {
		policy.ForBackend(out.Header, s)
	} else {
		policy.Announce(out.Header, s)
	}
	if r.Profile.backendEncoding != nil && (r.Key != "" || s.ESI.Enabled) {
		out.Header["Accept-Encoding"] = r.Profile.backendEncoding
	}
	if r.Visitor.Label != "" || r.Include || r.body != nil {
		addOwn(r, out)
	}
	if form != AsAsked {
		reshape(r, form, out)
	}
	return out
}

// addOwn adds the label and an include's protocol headers, and gives back a body that was read for the key.
func addOwn(r *Request, out *http.Request) {
	if r.Visitor.Label != "" {
		out.Header["X-Lscache-Vary-Value"] = []string{r.Visitor.Label}
	}
	if r.body != nil {
		out.Body = io.NopCloser(bytes.NewReader(r.body))
		out.ContentLength = int64(len(r.body))
		out.TransferEncoding = nil
		out.Header.Del("Expect")
	}
	for _, name := range []string{esiReferer, esiContentType} {
		if values := r.HTTP.Header[name]; r.Include && values != nil {
			out.Header[name] = values
		}
	}
}

func reshape(r *Request, form *Form, out *http.Request) {
	if form.Canonical && !r.Verbatim {
		respell(r, out)
	}
	if form.IfMatch != "" {
		out.Header.Set("If-Match", form.IfMatch)
	}
	if form.Whole && r.Profile.Reads {
		askForWhole(r, form, out)
	}
	if Revalidates(form) {
		deleteAll(out.Header, conditions)
	}
	if form.ETag != "" {
		out.Header.Set("If-None-Match", form.ETag)
	}
	if form.LastModified != "" {
		out.Header.Set("If-Modified-Since", form.LastModified)
	}
}

// respell keeps one visitor's tracking parameters, or spelling of the host, out of everybody's links.
func respell(r *Request, out *http.Request) {
	_, query, _ := strings.Cut(r.Target, "?")
	out.RequestURI = r.Target
	out.URL.RawQuery = query
	out.Host = strings.ToLower(out.Host)
	if out.Header.Get("X-Forwarded-Host") == r.HTTP.Host {
		out.Header.Set("X-Forwarded-Host", out.Host)
	}
}

func askForWhole(r *Request, form *Form, out *http.Request) {
	out.Method = http.MethodGet
	if r.Partial {
		deleteAll(out.Header, conditions)
	}
	deleteAll(out.Header, []string{"Range", "If-Range", "Upgrade"})
	if r.Ranged || form.Range != "" {
		// A compressed response has no length to cut ranges by.
		out.Header.Set("Accept-Encoding", "identity")
	}
	if form.Range != "" {
		out.Header.Set("Range", form.Range)
	}
}

// Sets reports whether Outbound may give a header another value than the visitor's.
func Sets(r *Request, name string) bool {
	_, fixed := r.Reader.Settings.BackendHeaders[name]
	for _, own := range append([]string{"X-Forwarded-Host", "Range", "If-Range", "Upgrade", "Expect"}, conditions...) {
		fixed = fixed || name == own
	}
	return fixed || policy.Reserved(name)
}
