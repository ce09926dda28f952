package fetch

import (
	"net/http"
	"strconv"
	"strings"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/httpx"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/memory"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/policy"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/request"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/storage"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/wire"
	"github.com/traefik-lscache/traefik-lscache/plugin/reason"
)

// This file says where a backend's response is stored, or why it is not. Package policy judges
// the response itself; this one adds what lies between it and its request.

// Question is a call of the backend, as it was made.
type Question struct {
	Request *request.Request
	Form    *request.Form
	Attempt *storage.Attempt
	Refusal string // why nothing will be stored, whatever the answer
	AskedAt int64
}

// Placement is the result. With a Refusal, only Fillable and Facts may be set.
type Placement struct {
	Refusal string
	// Fillable says that the response is refused only for the way it was asked for. A plain GET of
	// the key's own URL should bring one that can be stored.
	Fillable bool

	Facts   *policy.Exchange
	Verdict *policy.Verdict
	Key     string
	Spec    *request.Spec
	Meta    *wire.Entry
	Decode  bool // the body comes in gzip and is stored plain
}

// Place judges a response.
func Place(q *Question, response *Response, now int64) *Placement {
	if q.Refusal != "" {
		return placeForGet(q, response, now)
	}
	status, header := response.Status, response.Header
	if status == http.StatusPartialContent || status == http.StatusNotModified || namesBytes(header) {
		status, header = asWhole(response)
	}
	p := decide(q, status, header, now)
	if p.Refusal == "" || status == http.StatusPreconditionFailed {
		review(q, p, response)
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
func placeForGet(q *Question, response *Response, now int64) *Placement {
	if q.Request.HTTP.Method == http.MethodPost && response.Header["Content-Location"] != nil {
		if get := getFor(q, response, now); get != nil {
			return Place(get, response, now)
		}
	}
	return &Placement{Refusal: q.Refusal}
}

func getFor(q *Question, response *Response, now int64) *Question {
	r, s := q.Request, q.Request.Reader.Settings
	facts := &policy.Exchange{Settings: s, Request: r.HTTP, Status: response.Status, Header: response.Header, RespondedAt: now}
	if r.Key != "" || s.Bypass != nil || len(s.Rules) > 0 || !policy.ReusableForGet(facts) {
		return nil
	}
	get := request.AsGet(r, nil)
	if get.Key == "" || !get.Verbatim || request.Oversized(get) {
		return nil
	}
	attempt := *q.Attempt
	attempt.Spec = memory.SpecOf(attempt.Cache.Tier, get.Key)
	return &Question{Request: get, Form: q.Form, Attempt: &attempt, AskedAt: q.AskedAt}
}

func decide(q *Question, status int, header http.Header, now int64) *Placement {
	r := q.Request
	p := &Placement{Key: r.Key, Spec: q.Attempt.Spec, Facts: &policy.Exchange{
		Settings: r.Reader.Settings, Rule: r.Selection.Rule, Request: r.HTTP, Status: status, Header: header,
		RequestedAt: q.AskedAt, RespondedAt: now,
	}}
	if r.Choices != nil {
		choose(q, p)
	}
	p.Verdict = policy.Decide(p.Facts)
	p.Refusal = p.Verdict.Refusal
	return p
}

// choose applies the first of the rules that depend on the response.
func choose(q *Question, p *Placement) {
	for _, choice := range q.Request.Choices {
		if !choice.Rule.When.Response(q.Request.HTTP, p.Facts.Status, p.Facts.Header) {
			continue
		}
		p.Facts.Rule = choice.Rule
		if choice.Key != p.Key {
			p.Key = choice.Key
			p.Spec = q.Attempt.Specs[choice.Key]
		}
		return
	}
}

func review(q *Question, p *Placement, response *Response) {
	r := q.Request
	switch {
	case response.Status == http.StatusPreconditionFailed:
		p.Refusal = reason.Precondition
	case ProxyError(response):
		p.Refusal = reason.ProxyError
	case r.Skip == reason.Bypass && !p.Verdict.LiteSpeed:
		// A bypass often picks out logged-in visitors. Only a backend that knows about the cache
		// can be trusted to have noticed.
		p.Refusal = reason.Bypass
	case request.Ambiguous(r, storage.RulesOf(q.Attempt.Cache)):
		p.Refusal = reason.Ambiguous
	default:
		p.Refusal = file(q, p, response)
	}
	if p.Refusal == "" {
		holdBack(q, p, response)
	}
}

// holdBack refuses a response that answers one visitor's way of asking.
func holdBack(q *Question, p *Placement, response *Response) {
	r, unmodified := q.Request, !q.Form.Whole
	switch {
	case response.Status == http.StatusNotModified:
		p.Refusal = reason.Precondition
		p.Fillable = unmodified && r.Partial
	case isPart(response, unmodified && r.Ranged):
		p.Refusal = reason.Range
		p.Fillable = unmodified && r.Ranged
	case unmodified && r.HTTP.Method == http.MethodHead:
		p.Refusal = reason.Method
		p.Fillable = true
	case !r.Verbatim && !q.Form.Canonical && ((!p.Verdict.Private && !request.OnlyReordered(r)) || response.Header["Location"] != nil):
		p.Refusal = reason.DroppedQuery
		p.Fillable = true
	}
	p.Fillable = p.Fillable && !p.Verdict.Private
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
