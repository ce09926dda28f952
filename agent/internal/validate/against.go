package validate

import (
	"slices"

	"github.com/traefik-lscache/traefik-lscache/plugin/check"
)

// Against notes what happens to the stored entries when the files of this set replace those of old.
// Call it before Check. It reports false if old has no cache to compare with.
func (s *Set) Against(old *Set) bool {
	before, after := old.caches(), s.caches()
	for _, was := range before {
		at := slices.IndexFunc(after, func(is cache) bool { return is.identity == was.identity })
		if at < 0 {
			s.note(Warning, was.place, "the new files have no cache of this name and provider, so its entries are lost: keys hold the middleware's name")
			continue
		}
		for _, change := range check.Changes(was.settings, after[at].settings) {
			level := Note
			if change.Loses {
				level = Warning
			}
			s.note(level, after[at].below(change.Setting), "%s", change.Effect)
		}
	}
	return len(before) > 0
}

// cache is a middleware of ours. Its place is that of its settings.
type cache struct {
	place
	identity
	settings map[string]any
}

func (s *Set) caches() []cache {
	var caches []cache
	for _, m := range s.middlewares {
		plugins := section(m.spec, "plugin")
		for _, name := range keys(plugins) {
			if slices.Contains(s.pluginNames(), name) {
				caches = append(caches, cache{m.below("plugin." + name), m.identity, mapping(plugins[name])})
			}
		}
	}
	return caches
}
