package invalidate

import (
	"errors"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/purgeform"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/request"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/storage"
	"github.com/traefik-lscache/traefik-lscache/plugin/purge"
)

// asked returns all that a purge request names, in whichever dialect, and why the rest of it is not
// understood. It never returns neither.
func asked(c *storage.Cache, r *request.Request) ([]*purge.Selector, error) {
	selectors, err := named(c, r)
	if err == nil {
		var more []*purge.Selector
		more, err = purgeform.OfLookalikes(selectors)
		selectors = append(selectors, more...)
	}
	if err == nil {
		err = purgeform.Unread(r.HTTP)
	}
	return purgeform.Place(selectors, r.Reader.Settings.Site, request.Site(r), c.Name()), err
}

func named(c *storage.Cache, r *request.Request) ([]*purge.Selector, error) {
	s, req := r.Reader.Settings, r.HTTP
	if r.Selection.Purge {
		target := request.PurgeTarget(s, req)
		url := purge.NormalURL(request.Prefix(r) + request.KeyedTarget(r.Reader.Keys, target))
		return ofTarget(r, url, ruleKeys(c, r, target), false)
	}
	url := request.Names(r)[0]
	foreign, err := purgeform.Read(req.Method, url, req.Header)
	switch {
	case err != nil:
		return nil, err
	case Carries(req.Header):
		liteSpeed := parse(c, r, req.Header)
		if len(liteSpeed) == 0 {
			return nil, errors.New("X-LiteSpeed-Purge names nothing to purge; try *, tag=NAME or url=/PATH")
		}
		return append(withMembers(liteSpeed), foreign...), nil
	case len(foreign) > 0:
		return foreign, nil
	case req.Method == s.Manager.PurgeMethod || req.Method == "PURGE":
		return ofTarget(r, url, ruleKeys(c, r, ""), false)
	case req.Method == "BAN":
		return ofTarget(r, url, ruleKeys(c, r, ""), true)
	}
	return nil, errors.New(req.Method + " names nothing to purge; " + purgeform.Advice)
}

// ofTarget reads a request that names nothing but its target: a URL, which may also be a pattern.
func ofTarget(r *request.Request, url string, keys []*purge.Selector, banning bool) ([]*purge.Selector, error) {
	patterns, err := purgeform.OfTarget(url, banning, r.HTTP.Header)
	if len(patterns) > 0 && patterns[0].Kind == purge.KindAll {
		return patterns, nil
	}
	selectors := append([]*purge.Selector{{Kind: purge.KindURL, Value: url}}, keys...)
	return append(selectors, patterns...), err
}

// withMembers lets a purge of all private entries reach the copies that members keep of public pages.
func withMembers(selectors []*purge.Selector) []*purge.Selector {
	for _, selector := range selectors {
		if selector.Scope == purge.ScopePrivate && selector.Kind == purge.KindAll {
			return append(selectors, &purge.Selector{Kind: purge.KindTag, Value: purge.MemberTag, Stale: selector.Stale})
		}
	}
	return selectors
}
