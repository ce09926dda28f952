package visit

import (
	"context"
	"net/http"
	"net/url"
	"strings"
)

// readSiteRules takes what the plugin says of the rules that the site has reported. It returns all facts by name.
func (f *Finding) readSiteRules(header string) url.Values {
	facts := url.Values{}
	for fact := range strings.SplitSeq(header, "; ") {
		name, escaped, _ := strings.Cut(fact, "=")
		if text, err := url.QueryUnescape(escaped); err == nil {
			facts.Add(name, text)
		}
	}
	f.SiteRules = facts["rule"]
	f.Warnings = append(f.Warnings, facts["rule-problem"]...)
	switch state := facts.Get("site-rules"); {
	case state == "none":
		f.Notes = append(f.Notes, "The site has reported no rules, so the cache does not know what its .htaccess says. "+
			"Install the PHP shim, or copy the rules with `lscache import`.")
	case state != "" && f.SiteRules == nil:
		f.Notes = append(f.Notes, "The cache obeys the site's .htaccess. To see the rules, ask from an address in `purgeAllowed`.")
	}
	return facts
}

// With this header, the plugin says that WordPress has obeyed an order which only its Admin IPs may give.
const adminAddressHeader = "X-Lscache-Admin-Address"

// probeAdminAddress finds a WordPress that takes visitors for its administrators. Its plugin obeys the
// parameter LSCWP_CTRL from an address in Admin IPs, 127.0.0.1 by default, and can be told to purge with
// it. SHOWHEADERS is such an order that changes nothing.
func (c *Client) probeAdminAddress(ctx context.Context, target *url.URL, f *Finding, facts url.Values) error {
	if facts.Get("cms") != "wordpress" || !f.Cached {
		return nil
	}
	probe := *target
	probe.RawQuery = strings.TrimPrefix(target.RawQuery+"&LSCWP_CTRL=SHOWHEADERS", "&")
	reply, err := c.Get(ctx, &probe, http.Header{checkHeader: {"1"}})
	if err != nil || reply.Header.Get(adminAddressHeader) == "" {
		return err
	}
	const cure = "Install the PHP shim, or have the web server take the visitor's address from `X-Forwarded-For`, with mod_remoteip or real_ip."
	if facts.Get("peer") == "loopback" {
		f.Notes = append(f.Notes, "WordPress lets this request purge the site, as it lets any from 127.0.0.1. "+
			"Run this check from another machine too: if WordPress sees Traefik as 127.0.0.1, every visitor can. "+cure)
	} else {
		f.Warnings = append(f.Warnings, "WordPress lets this request purge the site with `?LSCWP_CTRL=purge_all`. "+
			"Unless your address is in its Admin IPs option, it sees Traefik as 127.0.0.1, and every visitor can. "+cure)
	}
	return nil
}
