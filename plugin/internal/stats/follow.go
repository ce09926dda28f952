package stats

import (
	"strings"
	"sync/atomic"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/host"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/wire"
	"github.com/traefik-lscache/traefik-lscache/plugin/purge"
)

const (
	// In one report, for one follower.
	maxShown = 200
	// The agent names its followers each second. After this many reports without that, they are gone.
	maxUnrenewed = 4
	maxFollowers = 16
)

type follower struct {
	filter *wire.Follower
	shown  int
	missed int64
}

func setFollowers(o *Observer, filters []*wire.Follower) {
	known := map[string]*follower{}
	for _, f := range o.followers {
		known[f.filter.ID] = f
	}
	var followers []*follower
	for i := 0; i < len(filters) && i < maxFollowers; i++ {
		f := known[filters[i].ID]
		if f == nil {
			f = &follower{filter: filters[i]}
		}
		followers = append(followers, f)
	}
	o.followers = followers
	o.unrenewed = 0
	watched := int32(0)
	if len(followers) > 0 {
		watched = 1
	}
	atomic.StoreInt32(o.Watched, watched)
}

// FollowedSites names the sites and hosts whose requests a follower may want. The empty name stands for all.
func FollowedSites(o *Observer) map[string]bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	names := map[string]bool{}
	for _, f := range o.followers {
		// The caller chooses Site, so it counts only for a token that may see every site.
		if len(f.filter.Sites) == 0 {
			names[f.filter.Site] = true
		}
		for _, site := range f.filter.Sites {
			names[site] = true
		}
	}
	return names
}

// Deafen forgets the followers, when the stream to their agent has ended.
func Deafen(o *Observer) {
	o.mu.Lock()
	defer o.mu.Unlock()
	setFollowers(o, nil)
	o.followed = nil
}

func show(o *Observer, e *Event) {
	name := bounded(strings.ToLower(e.Request.Host))
	shown := wire.Followed{
		At: host.Now(), Middleware: e.Source.Middleware, Site: siteOf(e.Source.Site, name), Method: bounded(e.Request.Method), Host: name,
		URL: Target(e.Request), Status: int32(e.Status), Result: e.Result, Tier: e.Tier, Reason: e.Reason, BackendUs: e.BackendUs,
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	for _, f := range o.followers {
		if wants(f.filter, &shown) {
			offer(o, f, &shown)
		}
	}
}

func wants(filter *wire.Follower, r *wire.Followed) bool {
	return (filter.Reason == "" || filter.Reason == r.Reason || filter.Reason == r.Result) &&
		followsSite(filter, r.Site, r.Host) &&
		(filter.URL == "" || strings.Contains(r.Host+r.URL, filter.URL))
}

func followsSite(filter *wire.Follower, site, hostname string) bool {
	allowed := len(filter.Sites) == 0
	for _, name := range filter.Sites {
		allowed = allowed || name == site
	}
	return allowed && (filter.Site == "" || filter.Site == site || filter.Site == purge.SiteOf(hostname))
}

func offer(o *Observer, f *follower, request *wire.Followed) {
	if f.shown == maxShown {
		f.missed++
		return
	}
	f.shown++
	addressed := *request
	addressed.Follower = f.filter.ID
	o.followed = append(o.followed, &addressed)
}

func takeFollowed(o *Observer) []*wire.Followed {
	followed := o.followed
	o.followed = nil
	for _, f := range o.followers {
		if f.missed > 0 {
			followed = append(followed, &wire.Followed{Follower: f.filter.ID, Missed: f.missed})
		}
		f.shown = 0
		f.missed = 0
	}
	if o.unrenewed++; o.unrenewed == maxUnrenewed {
		setFollowers(o, nil)
	}
	return followed
}
