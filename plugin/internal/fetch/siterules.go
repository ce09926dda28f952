package fetch

import (
	"net/http"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/policy"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/request"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/storage"
)

// hearSite acts on what a site says about itself in a response's head. Like a purge, a change of its
// rules holds before the response goes on.
func hearSite(c *storage.Cache, r *request.Request, header http.Header) {
	if report := header[policy.LiteSpeedRules]; len(report) > 0 && r.Reader.Settings.SiteRules != nil {
		storage.LearnSiteRules(c, request.Site(r), r.HTTP.URL.Path, report[len(report)-1])
	}
	// WordPress sends this only to an address that it would also let purge. lscache check asks for it.
	if r.Profile.Checked && header["X-Litespeed-Debug"] != nil {
		header["X-Lscache-Admin-Address"] = []string{"1"}
	}
}
