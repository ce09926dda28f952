package invalidate

import (
	"errors"
	"net/http"
	"regexp"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/policy"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/purgeform"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/request"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/storage"
	"github.com/traefik-lscache/traefik-lscache/plugin/purge"
)

// nginx's purge module takes a final * for any text.
var finalStar = regexp.MustCompile(`(\*|%2A)$`)

// asked returns all that a purge request names, in whichever dialect, or why it is not understood.
func asked(c *storage.Cache, r *request.Request) ([]*purge.Selector, error) {
	s, req := r.Reader.Settings, r.HTTP
	if r.Selection.Purge {
		return placed(c, r, belowPurgePath(c, r)), nil
	}
	foreign, err := purgeform.Read(req.Method, request.PublicURL(r), req.Header)
	switch {
	case err != nil:
		return nil, err
	case Carries(req.Header):
		liteSpeed := parse(c, r, req.Header)
		if len(liteSpeed) == 0 {
			return nil, errors.New("X-LiteSpeed-Purge names nothing to purge; try *, tag=NAME or url=/PATH")
		}
		return append(liteSpeed, placed(c, r, foreign)...), nil
	case len(foreign) > 0:
		return placed(c, r, foreign), nil
	case req.Method != s.Manager.PurgeMethod && req.Method != "PURGE":
		return nil, errors.New(req.Method + " names nothing to purge; " + purgeform.Advice)
	}
	return placed(c, r, requestedURL(c, r)), nil
}

func belowPurgePath(c *storage.Cache, r *request.Request) []*purge.Selector {
	get := request.Anonymous(r, storage.RulesOf(c), request.PurgeTarget(r.Reader.Settings, r.HTTP))
	url := request.PublicURL(get)
	prefix := finalStar.ReplaceAllLiteralString(url, "")
	switch prefix {
	case url:
		return requestedURL(c, get)
	case "/":
		return []*purge.Selector{{Kind: purge.KindAll}}
	}
	return []*purge.Selector{{Kind: purge.KindPrefix, Value: prefix}}
}

func placed(c *storage.Cache, r *request.Request, selectors []*purge.Selector) []*purge.Selector {
	return purgeform.Place(selectors, r.Reader.Settings.Site, request.Site(r), c.Name())
}

// hint explains a purge of tags that found nothing because it was sent to loopback, not to the site.
func hint(r *request.Request, count int64) string {
	if count > 0 || r.Reader.Settings.Site != "" || !purgeform.Selects(r.HTTP.Header) || !purgeform.IsLoopback(r.HTTP.Host) {
		return ""
	}
	return "only the pages of " + request.Site(r) + " were looked at; set site, or send the site's Host\n"
}

// groups returns the purge of a response's Cache-Group-Invalidation.
func groups(r *request.Request, header http.Header) []*purge.Selector {
	selectors := policy.InvalidatedGroups(r.HTTP.Method, header)
	for _, selector := range selectors {
		selector.Site = request.Site(r)
	}
	return selectors
}
