package visit

import (
	"context"
	"fmt"
	"net/http"
	"net/url"
	"strconv"
	"strings"

	"github.com/traefik-lscache/traefik-lscache/agent/internal/explain"
	"github.com/traefik-lscache/traefik-lscache/plugin/reason"
)

// Finding says whether a page is cached, and if not, why.
type Finding struct {
	URL      string   `json:"url"`
	Cached   bool     `json:"cached"`
	Reason   string   `json:"reason,omitempty"`
	Why      string   `json:"why"`
	Fix      string   `json:"fix,omitempty"`
	TTL      *int64   `json:"ttl,omitempty"` // seconds of freshness left, if that is known
	Warnings []string `json:"warnings"`      // faults of the set-up
	// UnknownCookies and UnknownHeaders name what kept a response from being shared.
	UnknownCookies []string `json:"unknownCookies,omitempty"`
	UnknownHeaders []string `json:"unknownHeaders,omitempty"`
	Notes          []string `json:"notes"`
	Requests       []*Reply `json:"requests"`
	// SiteRules are the rules in force, if the site has reported its .htaccess.
	SiteRules []string `json:"siteRules,omitempty"`
	// Headers holds those of the last response that bear on caching. Cookies appear by name only.
	Headers map[string]string `json:"headers"`
}

// With this header in a request, the plugin describes its own state in the same header of the response.
const checkHeader = "X-Lscache-Check"

var evidence = []string{"Cache-Status", "X-LiteSpeed-Cache", "Cache-Control", "CDN-Cache-Control", "Expires", "Age", "Vary"}

// Check requests a page twice: once to store it, and once to find it.
func (c *Client) Check(ctx context.Context, target *url.URL) (*Finding, error) {
	f := &Finding{URL: target.Redacted(), Notes: []string{}, Warnings: []string{}, Headers: map[string]string{}}
	for range 2 {
		reply, err := c.Get(ctx, target, http.Header{checkHeader: {"1"}})
		if err != nil {
			return nil, err
		}
		f.Requests = append(f.Requests, reply)
	}
	f.judge(f.Requests[0], f.Requests[1])
	f.annotate(f.Requests[1])
	f.readFacts(f.Requests[1].Header.Get(checkHeader))
	f.nameUnknowns()
	if err := c.probeAdminAddress(ctx, target, f, f.readSiteRules(f.Requests[1].Header.Get(checkHeader))); err != nil {
		f.Notes = append(f.Notes, "It could not be found out whether visitors can purge the site: "+err.Error())
	}
	return f, nil
}

func (f *Finding) judge(first, second *Reply) {
	known := explain.Lookup(second.Detail)
	switch {
	case second.Result == explain.Hit:
		f.Cached, f.Why = true, "The second request was answered from the cache."
		if second.Detail == reason.Stale {
			f.Why = "The second request got a stale copy from the cache, which is being refreshed or stands in for a failing backend."
		}
	case second.Result == explain.Revalidated:
		f.Cached, f.Why = true, "The page is stored, but the backend is asked each time whether it has changed."
		f.Fix = "To spare the backend that request, send a `max-age` above 0 without `no-cache`."
	case second.Result == explain.NoCache:
		f.Why = "The response has no `Cache-Status` from lscache, so the request did not pass through the cache."
		f.Fix = "Add the middleware to the router of this URL, and look in Traefik's log for an error in its settings. " +
			"If a CDN answers first, ask Traefik directly with `--connect-to`."
	case second.Result == explain.Stored && second.Detail != reason.Bypass && first.Result == explain.NotStored:
		f.Cached, f.Why = true, "The second response was stored. The first was not: "+explain.Lookup(first.Detail).Why
	case second.Result == explain.Stored && second.Detail == reason.Cold:
		f.Reason, f.Why = second.Detail, "The page is stored, but was gone when the second request came."
		f.Fix = "Run `lscache stats` to look for purges, evictions or a missing plugin. Several Traefiks share entries only through an `agent`."
	default:
		f.Reason, f.Why, f.Fix = known.Name, known.Why, known.Fix
	}
}

func (f *Finding) annotate(last *Reply) {
	for _, name := range evidence {
		if values := last.Header.Values(name); len(values) > 0 {
			f.Headers[name] = strings.Join(values, ", ")
		}
	}
	if names := cookieNames(last.Header); names != "" {
		f.Headers["Set-Cookie"] = names
	}
	if last.Redirect != nil {
		f.Notes = append(f.Notes, fmt.Sprintf("This URL redirects to %s. Check that one too.", last.Redirect.Redacted()))
	}
	if last.Status >= http.StatusBadRequest {
		f.Notes = append(f.Notes, fmt.Sprintf("The status is %d, so this is an error page.", last.Status))
	}
	if strings.Contains(last.Header.Get("X-LiteSpeed-Cache"), "private") {
		f.Notes = append(f.Notes, "The copy is private: only the visitor with these cookies or credentials gets it.")
	}
}

var factWarnings = map[string]string{
	"agent=away": "The plugin cannot reach its agent, so it keeps pages for five seconds only. " +
		"Check that the agent runs, and the middleware's `agent` and token. Traefik's log has the cause.",
	"store-dir=unusable": "The plugin cannot read the agent's store at `storeDir`, so disk hits take the slower way. `lscache stats` has the cause.",
}

func (f *Finding) readFacts(facts string) {
	for fact := range strings.SplitSeq(facts, "; ") {
		if warning := factWarnings[fact]; warning != "" {
			f.Warnings = append(f.Warnings, warning)
		}
		if text, found := strings.CutPrefix(fact, "ttl="); found {
			if seconds, err := strconv.ParseInt(text, 10, 64); err == nil {
				f.TTL = &seconds
			}
		}
		if fact == "agent=none" && f.Cached {
			f.Notes = append(f.Notes, "The middleware has no `agent`, so the page is in this Traefik's memory only.")
		}
	}
}

// nameUnknowns reads both replies, because the second may have been fetched as a guest's.
func (f *Finding) nameUnknowns() {
	for _, reply := range f.Requests {
		for fact := range strings.SplitSeq(reply.Header.Get(checkHeader), "; ") {
			switch kind, names, _ := strings.Cut(fact, "="); {
			case kind == "cookies" && names != "":
				f.UnknownCookies = strings.Split(names, ",")
			case kind == "headers" && names != "":
				f.UnknownHeaders = strings.Split(names, ",")
			}
		}
	}
	if f.UnknownCookies != nil {
		note := "These cookies are not known to be harmless: " + strings.Join(f.UnknownCookies, ", ") + "."
		if f.Reason == reason.UnknownCookie {
			f.Fix = explain.CookieCure
		} else {
			note += " " + explain.CookieCure
		}
		f.Notes = append(f.Notes, note)
	}
	if f.UnknownHeaders != nil {
		f.Notes = append(f.Notes, "Guests do not send these headers: "+strings.Join(f.UnknownHeaders, ", ")+".")
	}
}

func cookieNames(header http.Header) string {
	var names []string
	for _, line := range header.Values("Set-Cookie") {
		if name, _, found := strings.Cut(strings.Split(line, ";")[0], "="); found {
			names = append(names, strings.TrimSpace(name)+"=...")
		}
	}
	return strings.Join(names, ", ")
}
