package fetch

import (
	"net/http"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/config"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/memory"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/request"
)

// This file decides what the backend is asked. It gets the visitor's own request unless there is a
// reason to expect a response that can be stored: a signature, or a link that works once, would not
// survive another.

// plan sets the fetch's request and form. It reports false if a fetch without a visitor could store nothing.
func plan(f *Fetch) bool {
	r := f.Visitor
	f.form = request.Unmodified
	if f.Pass {
		if f.Stale != nil || r.Profile.Guarded {
			f.form = withValidators(f, &request.Form{})
		}
		return true
	}
	known := knownOf(f)
	expected := !maySign(r) && (f.Stale != nil || known&knownStorable != 0 || rulesPromise(r))
	whole := f.Background || (expected && !r.Profile.Guarded && (!r.Partial || allowsBackground(r, nil)))
	// keeps says that the response to this very request could become an entry.
	keeps := request.MayShare(r, f.Spec, known&knownAnyVariant != 0) && !isGuessedForOthers(f, known)
	if !keeps && (f.Background || (whole && mayAskAsGuest(f, known))) {
		keeps = askAsGuest(f, known)
	}
	if f.Background && !keeps && (f.Stale == nil || !memory.IsPrivate(f.Stale.Entry)) {
		return false
	}
	form := new(request.Form)
	form.Whole = whole
	form.Canonical = whole && keeps && (f.Background || mayRespell(known))
	if keeps && slices(f, form.Canonical, expected) {
		form = sliceForm(f)
	}
	f.form = withValidators(f, form)
	return true
}

// isGuessedForOthers reports a URL whose entries only plain guests get, for a visitor who is none.
func isGuessedForOthers(f *Fetch, known int64) bool {
	return known&knownGuessed != 0 && !request.IsPlainGuest(f.Visitor.Visitor)
}

// mayAskAsGuest reports whether a guest's response is known to suit the visitor. Members share what is made
// for no one page: fragments and static files.
func mayAskAsGuest(f *Fetch, known int64) bool {
	r := f.Visitor
	if known&knownPublic == 0 || known&knownNoRewrite != 0 || (!r.Verbatim && known&knownRedirect != 0) {
		return false
	}
	if f.Stale != nil && memory.IsPrivate(f.Stale.Entry) {
		return false
	}
	return !request.SenderOf(r).Member || r.Include || known&knownAnyVariant != 0
}

func askAsGuest(f *Fetch, known int64) bool {
	if f.Stale != nil && memory.IsPrivate(f.Stale.Entry) {
		return false
	}
	guest := request.ForOthers(f.Visitor, f.Spec, known&knownAnyVariant != 0)
	if guest == nil || guest == f.Visitor {
		return false
	}
	f.Request = guest
	return true
}

func mayRespell(known int64) bool {
	return known&knownStorable != 0 && known&(knownRedirect|knownNoRewrite) == 0
}

// ServesOthers reports whether the fetch may bring a response that others can have. If not, it takes no lock.
func ServesOthers(f *Fetch) bool {
	r := f.Visitor
	if r.Verbatim && !r.Reader.TellsApart && f.Backend.Settings.DefaultTTL == 0 {
		return true
	}
	known := knownOf(f)
	switch {
	case isGuessedForOthers(f, known) || (!r.Verbatim && known&(knownRedirect|knownNoRewrite) != 0 && !request.OnlyReordered(r)):
		return false
	case request.SenderOf(r).Member:
		return mayAskAsGuest(f, known)
	}
	return known&knownNoRewrite == 0 || request.MayShare(r, f.Spec, false)
}

// keepsOwnCopy reports whether a public response to the visitor's own request is kept for that visitor alone. A
// member's is, and so is that of a visitor with a session for whom a guest's request has not worked.
func keepsOwnCopy(f *Fetch) bool {
	sender := request.SenderOf(f.Request)
	if sender.Owner == "" {
		return false
	}
	return sender.Member || (knownOf(f)&knownNoRewrite != 0 && !request.MayShare(f.Request, f.Spec, false))
}

// MayHaveOwnCopy is keepsOwnCopy before there is a response, on which personal or a private rule may depend.
func MayHaveOwnCopy(f *Fetch) bool {
	return request.SenderOf(f.Request).MayBeMember || keepsOwnCopy(f)
}

// rulesPromise reports whether a rule would store a response that says nothing of its lifetime.
func rulesPromise(r *request.Request) bool {
	if r.Selection.Suffix == "" {
		return false
	}
	for _, rule := range request.Rules(r) {
		if rule.TTL >= 0 || (rule.TTL == config.TTLUnset && (rule.Codes != nil || rule.AllCodes)) {
			return true
		}
	}
	return false
}

// maySign reports credentials that may cover the method, the target or the range, as Digest and S3's do.
func maySign(r *request.Request) bool {
	return len(r.HTTP.Header["Authorization"]) > 0 && (r.Selection.Rule == nil || !r.Selection.Rule.Force)
}

// slices takes sliceSize as the operator's word that the route has large files, for a request that
// needs no other change.
func slices(f *Fetch, canonical, expected bool) bool {
	r := f.Visitor
	if f.Backend.Settings.SliceSize == 0 || !r.Profile.Reads || r.Include || (f.Stale != nil && f.Stale.Entry.Meta.Slicing == nil) {
		return false
	}
	return f.Background || (!r.Profile.Guarded && (r.Verbatim || canonical) && (expected || f.Stale != nil || !maySign(r)))
}

// allowsBackground reports whether the request's fetch may go on without it. response may be nil.
func allowsBackground(r *request.Request, response http.Header) bool {
	b := &r.Reader.Settings.BackgroundFill
	return b.Enabled && (!b.Limited || meetsLimits(r, b, response))
}

func meetsLimits(r *request.Request, b *config.BackgroundFill, response http.Header) bool {
	s, header := r.Reader.Settings, r.HTTP.Header
	conditional := header["Range"] != nil || header["If-Range"] != nil || (r.Partial && r.HTTP.Method != http.MethodHead)
	if (b.RangeRequestOnly && !conditional) || (!b.CacheRangeRequests && r.Ranged) {
		return false
	}
	return b.Criteria.Allows(header, r.HTTP.Host, response, s.ClientIP(r.HTTP))
}

// withValidators asks the backend to confirm the stale entry. With If-Match the visitor's own
// conditions go instead, since a backend knows best what they mean.
func withValidators(f *Fetch, form *request.Form) *request.Form {
	r, stale := f.Request, f.Stale
	if r.Profile.Guarded && !f.Background {
		form.IfMatch = f.IfMatch
		return form
	}
	if stale == nil || !r.Profile.Reads || stale.Entry.Meta.Litespeed || stale.Entry.Status >= 300 || !mayRenew(r, stale.Entry) {
		return form
	}
	form.ETag = memory.OriginETag(stale.Entry)
	// Where only the 304 says that the page is this visitor's too, a date will not do: it is the same for all.
	if !memory.NeverFresh(stale.Entry) || (form.ETag == "" && request.IsAnonymous(r.HTTP)) {
		form.LastModified = stale.Entry.LastModified
	}
	form.Canonical = form.Canonical || request.Revalidates(form)
	return form
}

// mayRenew reports whether a 304 to a request may change an entry. Its fields go to all who get that entry.
func mayRenew(r *request.Request, e *memory.Entry) bool {
	return memory.IsPrivate(e) || request.MayShare(r, e.Spec, request.IgnoresVaryCookies(e.Meta.Variant))
}

// isRewritten reports whether the backend has been asked for another visitor, or another URL, than the visitor's own.
func isRewritten(f *Fetch) bool {
	return f.Request != f.Visitor || (f.form.Canonical && !f.Visitor.Verbatim && !request.OnlyReordered(f.Visitor))
}
