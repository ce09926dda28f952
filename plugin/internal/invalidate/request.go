// Package invalidate is the one path of purges: it turns what a request or a response asks for into
// selectors within its site, and applies them.
package invalidate

import (
	"fmt"
	"net/http"
	"strconv"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/purgeform"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/request"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/storage"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/wire"
)

// Serve answers a purge request: it purges what the headers name, or else the URL. If it understands
// only a part of the request, it purges that part and still answers 400.
func Serve(rw http.ResponseWriter, c *storage.Cache, r *request.Request, hasToken bool) {
	rw.Header().Set("Cache-Control", "no-store")
	if !request.MayPurge(r) && !hasToken {
		http.Error(rw, fmt.Sprintf("the address %s is not in purgeAllowed", r.Reader.Settings.ClientIP(r.HTTP)), http.StatusForbidden)
		return
	}
	if len(r.Target) > request.MaxKeyLength {
		http.Error(rw, fmt.Sprintf("no URL of more than %d bytes is cached", request.MaxKeyLength), http.StatusRequestURITooLong)
		return
	}
	selectors, problem := asked(c, r)
	if len(selectors) == 0 {
		http.Error(rw, problem.Error(), http.StatusBadRequest)
		return
	}
	outcome, err := c.PurgeAsked(r.HTTP, "request", withSharedKeys(c, r, selectors))
	if err == nil && problem != nil {
		http.Error(rw, fmt.Sprintf("%v\nwhat was understood purged %d", problem, outcome.Count), http.StatusBadRequest)
		return
	}
	if !Acknowledge(rw, outcome, err) {
		return
	}
	rw.Header().Set("Content-Type", "text/plain; charset=utf-8")
	rw.WriteHeader(http.StatusOK)
	_, _ = fmt.Fprintf(rw, "purged %d\n%s%s", outcome.Count, PendingLine(outcome), hint(r, outcome.Count))
}

// Acknowledge sets the headers that report a purge. If the purge has failed, it sends the whole
// response and returns false.
//
// A purge that waits in a queue will hold, so its status stays 200: applications retry or stop at any other.
func Acknowledge(rw http.ResponseWriter, outcome *wire.PurgeResponse, err error) bool {
	if err != nil {
		http.Error(rw, fmt.Sprintf("the purge holds in this Traefik only: %v", err), http.StatusBadGateway)
		return false
	}
	rw.Header().Set("X-Litespeed-Purge-Ok", strconv.FormatInt(outcome.Count, 10))
	if outcome.Pending != "" {
		rw.Header().Set("X-Lscache-Purge-Pending", outcome.Pending)
	}
	return true
}

// PendingLine returns the line of a response's body that says where a purge has yet to arrive, or "".
func PendingLine(outcome *wire.PurgeResponse) string {
	if outcome.Pending == "" {
		return ""
	}
	return "pending: " + outcome.Pending + "\n"
}

// hint explains a purge of tags that found nothing because it was sent to loopback, not to the site.
func hint(r *request.Request, count int64) string {
	if count > 0 || r.Reader.Settings.Site != "" || !purgeform.Selects(r.HTTP.Header) || !purgeform.IsLoopback(r.HTTP.Host) {
		return ""
	}
	return "only the pages of " + request.Site(r) + " were looked at; set site, or send the site's Host\n"
}
