package config

import (
	"fmt"
	"strings"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/condition"
	"github.com/traefik-lscache/traefik-lscache/plugin/purge"
)

// KeepWarm bounds the refetching of hot pages. Pages is 0 when that is off.
type KeepWarm struct {
	Pages         int
	Rate          int // fetches a second
	MaxConcurrent int
}

var methodsOfHTTP = []string{"GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS", "CONNECT", "TRACE", "QUERY"}

// readDialects reads what stands in for another cache's configuration. It follows readManager.
func (s *Settings) readDialects(top *section) {
	s.PurgeMethods = map[string]bool{}
	s.PurgeMethods[s.Manager.PurgeMethod] = true
	for _, word := range top.words("purgeMethods", nil) {
		method := strings.ToUpper(word)
		if !condition.IsToken(method) || contains(methodsOfHTTP, method) {
			top.fail("purgeMethods", fmt.Sprintf("%.80q is not a method that HTTP does not use already, such as BAN", word))
		}
		if !isOff(word) {
			s.PurgeMethods[method] = true
		}
	}
	if path := top.text("purgePath"); path != "" && !isOff(path) {
		s.PurgePath = purge.NormalURL(strings.TrimRight(path, "/"))
		if !pathPattern.MatchString(path) || s.PurgePath == "" || strings.Contains(path, "*") {
			top.fail("purgePath", fmt.Sprintf("%.80q is not a path of its own, such as /purge", path))
		}
	}
	s.SortQuery = top.boolean("sortQuery", false)
	s.BrowserNoStore = top.condition("browserNoStore", condition.Options{Excludes: true}, s)
}

// readKeepWarm takes any key of the section for its being on.
func (s *Settings) readKeepWarm(warm *section) {
	limits := KeepWarm{
		Pages: warm.count("pages", 1000, 1, 100000), Rate: warm.count("rate", 10, 1, 10000), MaxConcurrent: warm.count("maxConcurrent", 2, 1, 256),
	}
	if warm.boolean("enabled", warm.has("pages") || warm.has("rate") || warm.has("maxConcurrent")) {
		s.KeepWarm = limits
	}
}
