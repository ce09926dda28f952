package fetch

import (
	"net/http"
	"strconv"
	"strings"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/httpx"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/memory"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/policy"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/request"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/wire"
	"github.com/traefik-lscache/traefik-lscache/plugin/reason"
)

// This file says where a backend's response is stored, or why it is not. Package policy judges
// the response itself; this one adds what lies between it and its request.

// Placement is the result. With a Refusal, only Facts and what is unexported may be set.
type Placement struct {
	Refusal string

	Facts   *policy.Exchange
	Verdict *policy.Verdict
	Key     string
	Spec    *request.Spec
	Meta    *wire.Entry
	Decode  bool // the body comes in gzip and is stored plain
	Own     bool // it is a member's own copy
	// Overtaken says that a purge has matched the response while it was being made. It is not stored, but it
	// goes to all who asked for it before that purge.
	Overtaken bool

	known    int64    // what it shows about the URL, if it is storable but for who has asked and how
	partial  bool     // it answers the visitor's range, condition or HEAD
	unshared string   // why it may not be stored from this visitor
	unknown  []string // the cookies or headers that are the cause of that
}

// place judges a response.
func place(f *Fetch, response *Response, now int64) *Placement {
	if f.Refusal != "" {
		return placeForGet(f, response, now)
	}
	keepVaryCookies(f.Request, response.Header)
	status, header := response.Status, response.Header
	if status == http.StatusPartialContent || status == http.StatusNotModified || namesBytes(header) {
		status, header = asWhole(response)
	}
	p := decide(f, status, header, now, f.Request.Reader.TellsApart && keepsOwnCopy(f))
	if p.Refusal == "" || (status >= http.StatusInternalServerError && Unanswered(response) && header["Date"] == nil) || status == http.StatusPreconditionFailed {
		review(f, p, response)
	}
	return p
}

// asWhole returns the head that a plain GET would have had, as far as a 206 or a 304 shows it.
func asWhole(response *Response) (int, http.Header) {
	if response.Status > http.StatusNotModified {
		return response.Status, response.Header
	}
	header := response.Header.Clone()
	header.Del("Content-Length")
	if _, _, total, valid := httpx.ParseContentRange(header.Get("Content-Range")); valid && total >= 0 {
		header.Set("Content-Length", strconv.FormatInt(total, 10))
	}
	header.Del("Content-Range")
	if response.Status == http.StatusPartialContent || response.Status == http.StatusNotModified {
		return http.StatusOK, header
	}
	return response.Status, header
}

// placeForGet lets the response to a POST answer later GETs, where it says that it may.
func placeForGet(f *Fetch, response *Response, now int64) *Placement {
	if f.Request.HTTP.Method == http.MethodPost && response.Header["Content-Location"] != nil {
		if get := getFor(f, response, now); get != nil {
			return place(derived(f, get), response, now)
		}
	}
	return &Placement{Refusal: f.Refusal}
}

func getFor(f *Fetch, response *Response, now int64) *request.Request {
	r, s := f.Request, f.Request.Reader.Settings
	facts := &policy.Exchange{Settings: s, Request: r.HTTP, Status: response.Status, Header: response.Header, RespondedAt: now}
	if r.Key != "" || s.Bypass != nil || len(s.Rules) > 0 || !policy.ReusableForGet(facts) {
		return nil
	}
	get := request.AsGet(r)
	if get.Key == "" || !get.Verbatim || request.Oversized(get) {
		return nil
	}
	return get
}

// derived returns a fetch that only places a response which another has brought. It holds nothing.
func derived(f *Fetch, r *request.Request) *Fetch {
	other := New(f.Backend, r, f.askedAt)
	other.Fence = f.Fence
	other.form = &request.Form{Whole: true, Canonical: true}
	other.askedAt = f.askedAt
	Name(other, memory.SpecOf(f.Backend.Cache.Tier, r.Key), false)
	return other
}

func decide(f *Fetch, status int, header http.Header, now int64, own bool) *Placement {
	r, p, x := f.Request, new(Placement), new(policy.Exchange)
	x.Settings = r.Reader.Settings
	x.Rule = r.Selection.Rule
	x.Request = r.HTTP
	x.Credentials = r.Credentials
	x.Status = status
	x.Header = header
	x.RequestedAt = f.askedAt
	x.RespondedAt = now
	x.Own = own
	p.Key = r.Key
	p.Spec = f.Spec
	p.Facts = x
	if r.Choices != nil {
		choose(f, p)
	}
	judge(f, p)
	return p
}

// choose applies the first of the rules that depend on the response.
func choose(f *Fetch, p *Placement) {
	for _, choice := range f.Request.Choices {
		if !choice.Rule.When.Response(f.Request.HTTP, p.Facts.Status, p.Facts.Header) {
			continue
		}
		p.Facts.Rule = choice.Rule
		p.Facts.Own = p.Facts.Own || (choice.Rule.Private && request.SenderOf(f.Request).Owner != "")
		if choice.Key != p.Key {
			p.Key = choice.Key
			p.Spec = f.Specs[choice.Key]
		}
		return
	}
}

func review(f *Fetch, p *Placement, response *Response) {
	r := f.Request
	switch {
	case response.Status == http.StatusPreconditionFailed:
		p.Refusal = reason.Precondition
	case ProxyError(response):
		p.Refusal = reason.ProxyError
	case r.Skip == reason.Bypass && !p.Verdict.LiteSpeed:
		// A bypass often picks out logged-in visitors. Only a backend that knows about the cache
		// can be trusted to have noticed.
		p.Refusal = reason.Bypass
	case request.Ambiguous(r):
		p.Refusal = reason.Ambiguous
	default:
		p.Refusal = file(f, p, response)
	}
	if p.Refusal == "" {
		holdBack(f, p, response)
	}
	if p.Refusal == "" {
		p.Refusal = p.unshared
	}
}

// holdBack refuses a response that answers one visitor's way of asking.
func holdBack(f *Fetch, p *Placement, response *Response) {
	r, unmodified := f.Request, !f.form.Whole
	redirects := httpx.IsRedirect(response.Status)
	switch {
	case response.Status == http.StatusNotModified:
		p.Refusal = reason.Precondition
		p.partial = unmodified && r.Partial
	case isPart(response, unmodified && r.Ranged):
		p.Refusal = reason.Range
		p.partial = unmodified && r.Ranged
	case unmodified && r.HTTP.Method == http.MethodHead:
		p.Refusal = reason.Method
		p.partial = true
	case redirects && (!r.Verbatim || request.RedirectsToItself(r, response.Header.Get("Location"))):
		p.Refusal = reason.DroppedQuery
		return
	case !r.Verbatim && !f.form.Canonical && !p.Verdict.Private && !p.Own && !request.OnlyReordered(r):
		p.Refusal = reason.DroppedQuery
		return
	default:
		return
	}
	if !p.partial || p.Verdict.Private {
		p.known = 0
	}
}

// isPart does not go by the status: some backends answer a range with 200. A response to a range is
// whole only if it says so, as one to a player's bytes=0- does.
func isPart(response *Response, ranged bool) bool {
	header := response.Header
	if response.Status >= http.StatusMultipleChoices {
		return false
	}
	if lines := header["Content-Range"]; namesBytes(header) {
		start, length, total, valid := httpx.ParseContentRange(httpx.Join(lines))
		return !valid || start != 0 || length != total || policy.Coding(header) != ""
	}
	return ranged || response.Status == http.StatusPartialContent || strings.HasPrefix(header.Get("Content-Type"), "multipart/byteranges")
}

// namesBytes is false for another unit, such as that of an API which counts the items of its page.
func namesBytes(header http.Header) bool {
	return header["Content-Range"] != nil && strings.Contains(strings.ToLower(httpx.Join(header["Content-Range"])), "bytes")
}
