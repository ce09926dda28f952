package view

import (
	"fmt"
	"slices"
	"strings"

	"github.com/traefik-lscache/traefik-lscache/plugin/check"
	"github.com/traefik-lscache/traefik-lscache/plugin/purge"
	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

const shownNames = 5

// Known is the names that an agent has met. Its zero value knows none, and changes nothing.
type Known struct {
	complete                  bool
	middlewares, sites, rules []string
	sitesOfHost               map[string][]string
	sitesOfMiddleware         map[string][]string
	anyHost                   []*pb.Subject // the scopes whose entries answer for every host
}

// NewKnown takes the agent's answer, which may be nil.
func NewKnown(response *pb.ScopesResponse) *Known {
	k := &Known{complete: response != nil && !response.GetPartial(), sitesOfHost: map[string][]string{}, sitesOfMiddleware: map[string][]string{}}
	for _, scope := range response.GetScopes() {
		if scope.GetHost() == purge.AnyHost {
			k.anyHost = append(k.anyHost, scope)
		}
		if name := scope.GetMiddleware(); name != "" {
			k.sitesOfMiddleware[name] = append(k.sitesOfMiddleware[name], scope.GetSite())
		}
		k.middlewares = append(k.middlewares, scope.GetMiddleware())
		k.sites = append(k.sites, scope.GetSite())
		k.rules = append(k.rules, scope.GetRule())
		if host := purge.SiteOf(scope.GetHost()); host != "" && !slices.Contains(k.sitesOfHost[host], scope.GetSite()) {
			k.sitesOfHost[host] = append(k.sitesOfHost[host], scope.GetSite())
		}
	}
	for _, names := range []*[]string{&k.middlewares, &k.sites, &k.rules} {
		*names = slices.DeleteFunc(slices.Compact(slices.Sorted(slices.Values(*names))), func(name string) bool { return name == "" })
	}
	return k
}

// Middleware completes a name such as cache to Traefik's cache@file, or shop-cache@kubernetescrd.
func (k *Known) Middleware(name string) (string, error) {
	if name == "" || slices.Contains(k.middlewares, name) {
		return name, nil
	}
	matching := func(match func(string) bool) []string {
		return slices.DeleteFunc(slices.Clone(k.middlewares), func(known string) bool { return !match(known) })
	}
	found := matching(func(known string) bool { return strings.HasPrefix(known, name+"@") })
	if len(found) == 0 {
		found = matching(func(known string) bool { return strings.HasSuffix(known, "-"+name+"@kubernetescrd") })
	}
	if len(found) > 1 {
		return "", fmt.Errorf("the middleware %.200q could be %s; write one of them", name, listed(found))
	}
	return append(found, name)[0], nil
}

// Site returns the site of that name, or else the one that has that host.
func (k *Known) Site(name string) (string, error) {
	spellings, err := spellingsOf(name)
	if err != nil {
		return "", err
	}
	for _, spelling := range spellings {
		if slices.Contains(k.sites, spelling) {
			return spelling, nil
		}
	}
	return append(slices.Clone(k.sitesOfHost[spellings[0]]), spellings[0])[0], nil
}

// Unknown is a name in a selection that the agent has never met.
type Unknown struct {
	Message string
	Slip    bool // a known name is close to it
}

// Unknowns checks the names that narrow a selection, and the hosts of its URLs.
func (k *Known) Unknowns(s Selection) []Unknown {
	if !k.complete {
		return nil
	}
	var unknowns []Unknown
	note := func(kind, name string, known []string) {
		if name != "" && !slices.Contains(known, name) {
			if u := unknown(kind, name, known); !slices.Contains(unknowns, u) {
				unknowns = append(unknowns, u)
			}
		}
	}
	note("middleware", s.Middleware, k.middlewares)
	note("rule", s.Rule, k.rules)
	hosts := []string{s.Site}
	for _, location := range slices.Concat(s.URLs, s.Prefixes, s.Wildcards) {
		host, _, _ := splitAddress(strings.TrimSpace(location))
		hosts = append(hosts, host)
	}
	for _, host := range hosts {
		site, _ := k.Site(host) // The selection has been checked.
		note("site", site, k.sites)
	}
	return unknowns
}

func unknown(kind, name string, known []string) Unknown {
	message := fmt.Sprintf("The agent knows no %s %.200q.", kind, name)
	core := func(text string) string {
		text, _, _ = strings.Cut(strings.TrimPrefix(text, "www."), "@")
		return text
	}
	for _, other := range known {
		if check.Resembles(core(name), core(other)) {
			return Unknown{message + " Did you mean " + other + "?", true}
		}
	}
	if len(known) > 0 {
		message += " It knows " + listed(known) + "."
	}
	return Unknown{Message: message}
}

func listed(names []string) string {
	if len(names) > shownNames {
		return fmt.Sprintf("%s and %d more", strings.Join(names[:shownNames], ", "), len(names)-shownNames)
	}
	return strings.Join(names, ", ")
}
