package storage

// An entry that was stored under other settings stays if the present ones would have stored it too, in the
// same form and under the same key. The request has found it, so the key is the same. For the rest, the exchange
// that made it is rebuilt as far as the entry's notes go, and judged by the rules that judge a new response.
// Where the notes leave a doubt, the entry goes.

import (
	"net/http"
	"strconv"
	"strings"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/condition"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/config"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/httpx"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/memory"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/policy"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/request"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/wire"
)

// trial is the judging of one entry.
type trial struct {
	request *request.Request
	rule    *config.Rule // may be nil
	found   *memory.Copy
	version *request.Version

	exchange *policy.Exchange
	past     *condition.Past
	verdict  *policy.Verdict
	cause    string // the settings by which the entry goes; empty if it stays
}

// judgeReleased returns the cause for an entry of an earlier release, which has no notes. It stays only while the
// settings that this release knew are as they were. unchanged says that they have never changed.
func judgeReleased(t *trial, unchanged bool) string {
	current := request.VersionUnder(t.request, t.rule)
	if t.version.Digest != current.Released && (t.version.Digest != "" || !unchanged) {
		return "a setting or a preset (an earlier release stored the entry)"
	}
	for _, name := range config.Changed(current.ReleasedTokens, current.Tokens) {
		// defaultTtl is only for responses that those releases did not store.
		if name != "defaultTtl" && (name != "shareFrom" || isShared(t)) {
			return name
		}
	}
	return ""
}

// rejudge returns the cause, and leaves the new verdict in the trial if there is none.
func rejudge(t *trial) string {
	changed := config.Changed(t.version.Tokens, request.VersionUnder(t.request, t.rule).Tokens)
	if !recallExchange(t) {
		return namesOf(changed)
	}
	var decisive []string
	for _, name := range changed {
		if !config.Rejudged(name) || outdates(t, name) {
			return name
		}
		if name != "bypass" && name != "noCache" && name != "personal" && name != "trustedProxies" {
			decisive = append(decisive, name)
		}
	}
	if name := exclusionOf(t); name != "" {
		return name
	}
	t.verdict = policy.Decide(t.exchange)
	if t.verdict.Refusal != "" || (isShared(t) && isForFewer(t)) {
		return namesOf(decisive)
	}
	return ""
}

// isForFewer reports whether the new verdict would give a shared entry to fewer visitors than its variant does.
func isForFewer(t *trial) bool {
	e := t.found.Entry
	return t.verdict.Private || (policy.IsGuess(t.exchange, t.verdict) && !request.IsForGuests(e.Meta.Variant) && !request.IsStatic(e.Meta.Variant))
}

func namesOf(changed []string) string {
	if changed == nil {
		return "rules" // nothing else is in a version's digest
	}
	return strings.Join(changed, " or ")
}

func isShared(t *trial) bool {
	subject := t.found.Entry.Meta.Subject
	return subject.Client == "" && !request.IsOwnKey(subject.Key)
}

func recallExchange(t *trial) bool {
	e := t.found.Entry
	// Decide would answer these two conditions from the rebuilt request, as if it had had no other headers.
	settings := new(config.Settings)
	*settings = *t.request.Reader.Settings
	settings.NoCache = nil
	settings.Sharing.Personal = nil
	x := &policy.Exchange{Settings: settings, Rule: t.rule, Request: request.AsStored(t.request, t.rule, e.Meta.Subject), Status: e.Status, Header: e.Header()}
	if x.Request == nil {
		return false
	}
	if e.ETag == memory.MadeUpETag(e.Meta.ID) {
		delete(x.Header, "Etag")
	}
	if size := memory.SizeOf(e, t.found.Body); size >= 0 && t.found.Body.Encoding == "" {
		x.Header["Content-Length"] = []string{strconv.FormatInt(size, 10)}
	}
	// Decide asks only whether there are tags, and of which protocol.
	if e.Meta.Litespeed {
		x.Header[policy.LiteSpeedTag] = []string{"any"}
	} else if len(e.Meta.Subject.Tags) > 0 {
		x.Header["Surrogate-Key"] = []string{"any"}
	}
	x.Own = request.IsOwnKey(e.Meta.Subject.Key)
	t.exchange = x
	t.past = policy.Recall(x, t.version.Notes, e.Meta.BornAt)
	return t.past != nil
}

// outdates covers what a changed setting does outside policy.Decide and exclusionOf.
func outdates(t *trial, name string) bool {
	s, e, x := t.request.Reader.Settings, t.found.Entry, t.exchange
	query := "?" + x.Request.URL.RawQuery
	switch name {
	case "shareFrom":
		return s.Sharing.GuestsOnly && isShared(t)
	case "dropQuery":
		return query != "?" && len(request.KeyedTarget(t.request.Reader.Keys, query)) != len(query)
	case "sortQuery":
		return strings.Contains(query, "&")
	case "sessionCookies":
		return x.Header["Set-Cookie"] != nil || restsOnCookies(t) || (e.Meta.ESI && s.Sharing.PersonalText != nil && x.Request.Header["Cookie"] != nil)
	case "stripCookies":
		return restsOnCookies(t)
	case "personal":
		// While it was empty, members may have made shared entries.
		return s.Sharing.GuestsOnly && !s.Sharing.MembersShare && isShared(t) && !hadHarmlessCookies(t)
	case "fillAsGuest":
		return !s.Sharing.FillAsGuest && x.Header["Set-Cookie"] != nil
	case "personalText":
		return e.Meta.ESI && s.Sharing.PersonalText != nil && x.Request.Header["Cookie"] != nil && isShared(t)
	case "staticFiles":
		return request.IsStatic(e.Meta.Variant) && condition.Recall(s.Sharing.StaticFiles, t.past) != condition.Yes
	case "browserNoStore":
		return !isAnswer(condition.Recall(s.BrowserNoStore, t.past), policy.KeptFromBrowsers(x.Header))
	case "esi.if":
		// A backend that speaks LiteSpeed has asked for ESI by itself.
		return !policy.IsESI(http.Header{policy.LiteSpeedControl: x.Header[policy.LiteSpeedControl]}) && !isAnswer(condition.Recall(s.ESI.If, t.past), e.Meta.ESI)
	case "compress":
		return policy.VariesOnEncoding(x.Header) || policy.Decide(x).Compressible
	case "rules.if":
		return t.rule.If != nil && condition.Recall(t.rule.If, t.past) != condition.Yes
	}
	return false
}

func isAnswer(recalled int, held bool) bool {
	return (held && recalled == condition.Yes) || (!held && recalled == condition.No)
}

// restsOnCookies reports whether the lists of cookies have had a say in who gets the entry, and may now say otherwise.
func restsOnCookies(t *trial) bool {
	e := t.found.Entry
	if !isShared(t) || strings.Contains(request.SpecText(e.Spec)+"\n", "h:Cookie\n") {
		return t.exchange.Request.Header["Cookie"] != nil
	}
	return (t.request.Reader.Settings.Sharing.GuestsOnly || request.IsForGuests(e.Meta.Variant) || request.IsStatic(e.Meta.Variant)) && !hadHarmlessCookies(t)
}

// hadHarmlessCookies reports whether the cookies of the entry's request are those of a guest under the present settings.
func hadHarmlessCookies(t *trial) bool {
	e, names := t.found.Entry, httpx.First(t.exchange.Request.Header["Cookie"])
	return names == "" || (!t.past.CookiesUnknown && request.WereHarmless(t.request, t.rule, names, e.Spec, request.IsStatic(e.Meta.Variant)))
}

// exclusionOf returns the setting whose condition may have kept the response out, or have sent it to another key.
func exclusionOf(t *trial) string {
	s, unmet := t.request.Reader.Settings, t.version.Unmet
	switch {
	case config.MayHaveHeld(s, "noCache", s.NoCache, t.past, unmet):
		return "noCache"
	case !t.found.Entry.Meta.Litespeed && config.MayHaveHeld(s, "bypass", s.Bypass, t.past, unmet):
		return "bypass"
	case isShared(t) && config.MayHaveHeld(s, "personal", s.Sharing.Personal, t.past, unmet):
		return "personal"
	case t.rule != nil && config.MayHaveHeld(s, "rules.unless", t.rule.Unless, t.past, unmet):
		return "rules[" + t.rule.Name + "].unless"
	}
	for _, rule := range request.RulesBefore(t.request, t.rule) {
		if config.MayHaveHeld(s, "rules", rule.When, t.past, unmet) {
			return "rules[" + rule.Name + "]"
		}
	}
	return ""
}

// renewedMeta returns the entry's metadata with the new lifetimes.
func renewedMeta(t *trial) *wire.Entry {
	meta, v := *t.found.Entry.Meta, t.verdict
	meta.InactiveMs = 0
	if t.rule != nil {
		meta.InactiveMs = t.rule.Inactive.Milliseconds()
	}
	// Another Traefik may still have the settings under which it is of use for longer.
	if v.KeepUntil > meta.KeepUntil {
		meta.KeepUntil = v.KeepUntil
	}
	// A member's own copy of a public page has a limit of its own, so it is never prolonged.
	if t.exchange.Own && (t.rule == nil || !t.rule.Private) && v.FreshUntil > meta.FreshUntil {
		v.FreshUntil = meta.FreshUntil
	}
	// After a stale purge, longer lifetimes must not make the entry good for more than a backend that fails.
	meta.PurgedStale = t.found.FreshUntil == 0
	if meta.PurgedStale && v.FreshUntil >= meta.FreshUntil {
		meta.StaleIfErrorMs = v.FreshUntil + v.StaleIfErrorMs - meta.FreshUntil
		return &meta
	}
	meta.FreshUntil = v.FreshUntil
	meta.StaleIfErrorMs = v.StaleIfErrorMs
	if !meta.PurgedStale {
		meta.StaleWhileRevalidateMs = v.StaleWhileRevalidateMs
		meta.StaleWhileUpdatingMs = v.StaleWhileUpdatingMs
	}
	return &meta
}

// renewedHeader returns the stored header with what a rule adds to it, and with the present version.
func renewedHeader(t *trial) http.Header {
	e, header := t.found.Entry, policy.StoredHeader(t.exchange)
	if t.rule != nil && t.rule.ETag && header["Etag"] == nil {
		header.Set("Etag", memory.MadeUpETag(e.Meta.ID))
	}
	header[memory.VersionField] = memory.VersionLines(request.Renewed(t.request, t.rule, t.version, policy.Notes(t.exchange, e.Meta.BornAt)), t.verdict.Guessed)
	return header
}
