package request

import (
	"bytes"
	"context"
	"io"
	"net/http"
	"strings"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/config"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/policy"
)

// Form says how the backend is asked. The zero value asks what the visitor asked.
type Form struct {
	Whole     bool   // a GET without the visitor's range and conditions
	Canonical bool   // without the parameters that the key drops, and with its spelling of the host
	Range     string // for a slice, in place of the visitor's

	// The validators of a stale entry, in place of the visitor's conditions.
	ETag, LastModified string

	IfMatch string // in place of the visitor's, which names the cache's own entity tags
}

// Unmodified is the Form that changes nothing.
var Unmodified = &Form{}

// Revalidates reports whether the form has a stale entry's validators.
func Revalidates(form *Form) bool {
	return form.ETag != "" || form.LastModified != ""
}

// Outbound returns what the backend gets.
func Outbound(ctx context.Context, r *Request, form *Form) *http.Request {
	out := Forward(ctx, r.HTTP, r.Reader.Settings, r.Profile, r.Visitor.Label, r.Key != "")
	if r.Include || r.body != nil {
		restoreBodyAndESIFields(r, out)
	}
	if form != Unmodified {
		reshape(r, form, out)
	}
	return out
}

// Forward is what Outbound does for every request. It makes a copy, because later middlewares change their request.
func Forward(ctx context.Context, req *http.Request, s *config.Settings, profile *Profile, label string, keyed bool) *http.Request {
	out := req.Clone(ctx)
	out.Trailer = req.Trailer // filled in as the body is read
	if req.ContentLength > 0 {
		out.Body = endingOnce(req)
	}
	header := out.Header
	if profile.reserved {
		policy.ForBackend(header, s)
	} else {
		policy.Announce(header, s)
	}
	if profile.backendEncoding != "" && (keyed || s.ESI.Enabled) {
		header["Accept-Encoding"] = []string{profile.backendEncoding}
	}
	if label != "" {
		header["X-Lscache-Vary-Value"] = []string{label}
	}
	return out
}

// restoreBodyAndESIFields adds an include's protocol headers, and gives back a body that was read for the key.
func restoreBodyAndESIFields(r *Request, out *http.Request) {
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

// respell keeps one visitor's tracking parameters, or spelling of the host, out of everybody's links. It
// leaves the order of the other parameters alone, which a signature may cover.
func respell(r *Request, out *http.Request) {
	out.RequestURI = withoutDropped(r.Reader.Keys, AsSent(RequestURI(r.HTTP)))
	_, query, _ := strings.Cut(out.RequestURI, "?")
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
	for _, rewritten := range append([]string{"X-Forwarded-Host", "Range", "If-Range", "Upgrade", "Expect"}, conditions...) {
		fixed = fixed || name == rewritten
	}
	return fixed || policy.Reserved(name)
}
