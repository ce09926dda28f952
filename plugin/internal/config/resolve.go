package config

import (
	"fmt"
	"reflect"
	"regexp"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/condition"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/host"
	"github.com/traefik-lscache/traefik-lscache/plugin/purge"
)

const (
	kib = 1 << 10
	mib = 1 << 20
	gib = 1 << 30
	day = 24 * time.Hour
)

var (
	sitePattern    = regexp.MustCompile(`^[^\s\pZ\pC,/]+$`) // a count here would take megabytes
	pathPattern    = regexp.MustCompile(`^/[^\s\pC?#]*$`)
	criterionStart = regexp.MustCompile(`(?i)[,;]\s*((?:in|ex)clude\s)`)
)

// Resolve checks a middleware's configuration, as a provider hands it over, and applies its preset
// and the defaults. The error names each key that is unknown or wrong, and doubtful values are logged.
// raw is left as it is. Equal configurations may get the same Settings.
func Resolve(raw map[string]interface{}) (*Settings, error) {
	digest := digestOf(raw)
	r := recall(digest)
	if r == nil {
		found := &problems{}
		s := read(raw, found)
		if err := found.err(); err != nil {
			return nil, err
		}
		s.Marks = marksOf(s)
		r = &resolved{settings: s, doubts: found.doubts, inputs: found.inputs}
	}
	remember(digest, r)
	if len(r.doubts) > 0 {
		host.Errorf("a setting cannot mean what it says, so less is cached; run lscache validate: %s", strings.Join(r.doubts, "; "))
	}
	return r.settings, nil
}

// Inspection is all that can be said of a configuration. Each message starts with its key.
type Inspection struct {
	Settings  *Settings // as far as they could be read
	Mistakes  []string  // Resolve refuses these
	Doubts    []string  // Resolve logs these
	Unchecked []string  // files and variables that are not at hand
}

// Inspect reads a configuration as Resolve does, but away from Traefik.
func Inspect(raw map[string]interface{}) *Inspection {
	found := &problems{elsewhere: true}
	s := read(raw, found)
	return &Inspection{Settings: s, Mistakes: found.messages, Doubts: found.doubts, Unchecked: found.unchecked}
}

func read(raw map[string]interface{}, found *problems) *Settings {
	top := newSection("", "", newNode("", reflect.ValueOf(raw)), found)
	top.preset = top.fields(readPreset(top))

	s := &Settings{}
	s.Agent = readAgent(top)
	s.readAccess(top)
	s.readLimits(top)
	s.readStoring(top)
	s.readSharing(top)
	s.readLifetimes(top)
	s.readVariants(top)
	s.readLock(top.section("lock", ""))
	s.readBackgroundFill(top.section("backgroundFill", "enabled"))
	s.readESI(top.section("esi", "enabled"))
	s.readManager(top.section("manager", "path"))
	s.readDialects(top)
	s.readKeepWarm(top.section("keepWarm", "enabled"))
	s.readRules(top)
	return s
}

func readPreset(top *section) *node {
	name := strings.ToLower(top.text("preset"))
	if name == "" || isOff(name) {
		return nil
	}
	values := presetNamed(name)
	if values == nil {
		top.check("preset", notOneOf(name, PresetNames()))
	}
	return newNode("", reflect.ValueOf(values))
}

func (s *Settings) readAccess(top *section) {
	site := top.text("site")
	if site != "" && (!sitePattern.MatchString(site) || utf8.RuneCountInString(site) > 255) {
		top.fail("site", fmt.Sprintf("%.80q is not one name, such as example.com", site))
	}
	s.Site = purge.SiteOf(site)
	s.Debug = top.boolean("debug", false)
	s.PurgeAllowed = top.addressesOrHosts("purgeAllowed", []string{"127.0.0.1", "::1"})
	s.TrustedProxies = top.addresses("trustedProxies", nil)
}

func (s *Settings) readLimits(top *section) {
	s.Memory = top.sizeOrOff("memory", 64*mib, kib)
	s.MemoryEntries = top.count("memoryEntries", 100000, 1, maxCount)
	s.MemoryObjectSize = top.size("memoryObjectSize", mib, 0)
	s.MaxObjectSize = top.size("maxObjectSize", 16*gib, 1)
	s.MaxRequestBody = top.size("maxRequestBody", 64*kib, 0)
	s.MaxVariants = top.count("maxVariants", 32, 1, 4096)
	s.MaxFills = top.count("maxFills", 128, 1, maxCount)
	s.MaxRanges = top.count("maxRanges", 16, 1, 1024)
	s.SliceSize = top.sizeOrOff("sliceSize", 0, 256)
	s.SliceReadAhead = top.count("sliceReadAhead", 1, 0, 64)
}

func (s *Settings) readStoring(top *section) {
	cacheable := []string{"GET", "HEAD", "POST", "QUERY"}
	s.Methods = map[string]bool{}
	for _, word := range top.words("methods", []string{"GET", "HEAD"}) {
		method := strings.ToUpper(word)
		if !contains(cacheable, method) {
			top.check("methods", notOneOf(word, cacheable))
		}
		s.Methods[method] = true
	}
	s.MinUses = top.count("minUses", 1, 1, maxCount)
	s.Bypass = top.condition("bypass", condition.Options{RequestOnly: true, Excludes: true, Guess: condition.GuessToHold}, s)
	s.NoCache = top.condition("noCache", condition.Options{Excludes: true, Guess: condition.GuessToHold}, s)
	s.StoreWithoutCookies = top.boolean("storeWithoutCookies", false)
	s.StoreErrors = top.boolean("storeErrors", false)
	s.AutoFlush = top.boolean("autoFlush", true)
	s.ClientCacheControl = top.boolean("clientCacheControl", false)
	s.Compress = top.boolean("compress", true)
	s.BackendHeaders = readBackendHeaders(top)
}

func (s *Settings) readLifetimes(top *section) {
	s.MinAge = top.duration("minAge", time.Second, 0)
	s.MaxAge = top.duration("maxAge", day, time.Second)
	if s.MinAge > s.MaxAge {
		top.fail("minAge", fmt.Sprintf("%s is longer than maxAge, %s", s.MinAge.String(), s.MaxAge.String()))
	}
	s.HeuristicFreshness = top.boolean("heuristicFreshness", false)
	s.StaleWhileRevalidate = top.duration("staleWhileRevalidate", 0, 0)
	s.StaleIfError = top.duration("staleIfError", time.Hour, 0)
	s.StaleWhileUpdating = top.duration("staleWhileUpdating", 0, 0)
	s.KeepStale = top.duration("keepStale", day, 0)
}

func (s *Settings) readLock(lock *section) {
	s.Lock.Timeout = lock.duration("timeout", 5*time.Second, 0)
	s.Lock.Age = lock.duration("age", 30*time.Second, time.Millisecond)
	s.Lock.RangeTimeout = lock.duration("rangeTimeout", 250*time.Millisecond, 0)
}

func (s *Settings) readBackgroundFill(fill *section) {
	s.BackgroundFill.Enabled = fill.boolean("enabled", true)
	s.BackgroundFill.RangeRequestOnly = fill.boolean("rangeRequestOnly", false)
	s.BackgroundFill.CacheRangeRequests = fill.boolean("cacheRangeRequests", true)
	if s.BackgroundFill.RangeRequestOnly && !s.BackgroundFill.CacheRangeRequests {
		fill.fail("rangeRequestOnly", "cannot be true while cacheRangeRequests is false")
	}
	s.BackgroundFill.MaxConcurrent = fill.count("maxConcurrent", 32, 1, maxCount)

	s.BackgroundFill.Criteria = readCriteria(fill)
	s.BackgroundFill.Limited = s.BackgroundFill.RangeRequestOnly || !s.BackgroundFill.CacheRangeRequests || len(s.BackgroundFill.Criteria.excludes) > 0
}

func (s *Settings) readESI(esi *section) {
	s.ESI.Enabled = esi.boolean("enabled", true)
	s.ESI.InOrder = esi.boolean("inOrder", false)
	s.ESI.If = esi.condition("if", condition.Options{}, s)
	s.ESI.MaxDepth = esi.count("maxDepth", 10, 1, 64)
	s.ESI.MaxIncludes = esi.count("maxIncludes", 256, 1, 65536)
	s.ESI.MaxSize = esi.size("maxSize", 16*mib, 1)
	s.ESI.Timeout = esi.duration("timeout", 30*time.Second, time.Millisecond)
}

func (s *Settings) readManager(manager *section) {
	path := manager.text("path")
	if path != "" && !isOff(path) {
		if !pathPattern.MatchString(path) {
			manager.fail("path", fmt.Sprintf("%.80q is not a path, such as /_cache", path))
		}
		s.Manager.Path = path
	}
	s.Manager.Token = manager.secret("token")

	method := strings.ToUpper(manager.text("purgeMethod"))
	if method == "" {
		method = "PURGE"
	}
	if !condition.IsToken(method) || contains(methodsOfHTTP, method) {
		manager.fail("purgeMethod", fmt.Sprintf("must be one word that HTTP does not use already, such as PURGE, got %.80q", method))
	}
	s.Manager.PurgeMethod = method
}

func contains(list []string, word string) bool {
	for _, item := range list {
		if item == word {
			return true
		}
	}
	return false
}
