package view

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"

	"golang.org/x/net/idna"

	"github.com/traefik-lscache/traefik-lscache/plugin/purge"
	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

// Selection names entries as an operator types them. Tags, URLs, prefixes, wildcards and regular
// expressions add up, and with none of them it names everything. The other fields narrow it.
type Selection struct {
	Tags, URLs, Prefixes, Wildcards, Regexes []string

	Site, Middleware, Rule string
	Stale                  bool
}

// An address has a scheme, or else starts with something that can only be a host.
var address = regexp.MustCompile(
	`(?is)^(?:(https?)://(?:[^/?#@]*@)?([^/?#]+)|([^/?#*]*[.:][^/?#*]*|localhost)(/))(.*)$`)

var siteName = regexp.MustCompile(`(?i)^(?:https?://)?([^\s,/]+)/?$`)

// HasTargets reports whether the selection names less than whole sites, middlewares or rules.
func (s Selection) HasTargets() bool {
	return len(s.Tags)+len(s.URLs)+len(s.Prefixes)+len(s.Wildcards)+len(s.Regexes) > 0
}

// Selectors checks the selection and translates it for the agent.
func (s Selection) Selectors() ([]*pb.Selector, error) {
	if !utf8.ValidString(s.Site + " " + s.Middleware + " " + s.Rule) {
		return nil, errors.New("the name of the site, middleware or rule is not UTF-8")
	}
	sites, err := spellingsOf(s.Site)
	if err != nil {
		return nil, err
	}
	var selectors []*pb.Selector
	for _, s.Site = range sites {
		found, err := s.withinSite()
		if err != nil {
			return nil, err
		}
		selectors = append(selectors, found...)
	}
	return selectors, nil
}

func (s Selection) withinSite() ([]*pb.Selector, error) {
	if !s.HasTargets() {
		return []*pb.Selector{s.selector(pb.Selector_KIND_ALL, "")}, nil
	}
	var selectors []*pb.Selector
	for _, targets := range []struct {
		name   string
		kind   pb.Selector_Kind
		values []string
	}{
		{"tag", pb.Selector_KIND_TAG, s.Tags},
		{"URL", pb.Selector_KIND_URL, s.URLs},
		{"prefix", pb.Selector_KIND_PREFIX, s.Prefixes},
		{"wildcard", pb.Selector_KIND_WILDCARD, s.Wildcards},
		{"regular expression", pb.Selector_KIND_REGEX, s.Regexes},
	} {
		for _, value := range targets.values {
			found, err := s.target(targets.kind, strings.TrimSpace(value))
			if err != nil {
				return nil, fmt.Errorf("%s %.200q: %w", targets.name, value, err)
			}
			selectors = append(selectors, found...)
		}
	}
	return selectors, nil
}

// errEmpty keeps an unset shell variable from becoming a prefix that matches everything.
var errEmpty = errors.New("must not be empty")

func (s Selection) target(kind pb.Selector_Kind, value string) ([]*pb.Selector, error) {
	switch {
	case value == "":
		return nil, errEmpty
	case kind == pb.Selector_KIND_TAG:
		return s.tags(value)
	case kind != pb.Selector_KIND_REGEX:
		return s.location(kind, value)
	default:
		return []*pb.Selector{s.selector(kind, value)}, compile(kind, value)
	}
}

func (s Selection) tags(list string) ([]*pb.Selector, error) {
	var selectors []*pb.Selector
	for tag := range strings.SplitSeq(list, ",") {
		// A listing shows "public:NAME" on private entries, and it is a purge of NAME that reaches them.
		if tag, _ = purge.CutPublic(strings.TrimSpace(tag)); tag != "" {
			selectors = append(selectors, s.selector(pb.Selector_KIND_TAG, purge.NormalTag(tag)))
		}
	}
	if selectors == nil {
		return nil, errEmpty
	}
	return selectors, nil
}

// location gives a full URL two selectors, since its host may be a site or one host of a site.
func (s Selection) location(kind pb.Selector_Kind, value string) ([]*pb.Selector, error) {
	host, path, err := splitAddress(value)
	if err != nil {
		return nil, err
	}
	if path[0] != '/' && (path[0] != '*' || kind != pb.Selector_KIND_WILDCARD) {
		return nil, errors.New("must start with /, http:// or https://")
	}
	path = purge.NormalURL(path)
	if err := compile(kind, path); err != nil {
		return nil, err
	}
	// Only the plugin knows which parameters it leaves out of its keys.
	if kind == pb.Selector_KIND_URL && strings.Contains(path, "?") {
		kind = pb.Selector_KIND_PASTED_URL
	}
	byHost := s.selector(kind, path)
	byHost.Host = host
	if host == "" || s.Site != "" {
		return []*pb.Selector{byHost}, nil
	}
	bySite := s.selector(kind, path)
	bySite.Site = purge.SiteOf(host)
	return []*pb.Selector{byHost, bySite}, nil
}

// splitAddress returns the host as browsers send it. It is empty if text is only a path.
func splitAddress(text string) (host, path string, err error) {
	parts := address.FindStringSubmatch(text)
	if parts == nil {
		return "", text, nil
	}
	host, path = strings.ToLower(parts[2]+parts[3]), parts[4]+parts[5]
	if scheme := strings.ToLower(parts[1]); scheme != "" {
		host = strings.TrimSuffix(host, map[string]string{"http": ":80", "https": ":443"}[scheme])
	}
	if host, err = idna.Punycode.ToASCII(host); err != nil || purge.SiteOf(host) == "" || strings.ContainsAny(host, "* ") {
		return "", "", errors.New("has no valid host")
	}
	if !strings.HasPrefix(path, "/") {
		path = "/" + path
	}
	return host, path, nil
}

func compile(kind pb.Selector_Kind, value string) error {
	return (&purge.Selector{Kind: int32(kind), Value: value}).Compile()
}

// spellingsOf takes a site's name or the address of its home page. A name beyond ASCII has two
// spellings: the one that browsers send as the host, and the one that a site setting keeps.
func spellingsOf(site string) ([]string, error) {
	if site == "" {
		return []string{""}, nil
	}
	name := ""
	if parts := siteName.FindStringSubmatch(strings.TrimSpace(site)); parts != nil {
		name = purge.SiteOf(parts[1])
	}
	ascii, err := idna.Punycode.ToASCII(name)
	if name == "" || err != nil {
		return nil, fmt.Errorf("site %.200q: must be one name, such as example.com", site)
	}
	return slices.Compact([]string{ascii, name}), nil
}

func (s Selection) selector(kind pb.Selector_Kind, value string) *pb.Selector {
	return &pb.Selector{Kind: kind, Value: value, Site: s.Site, Middleware: s.Middleware, Rule: s.Rule, Stale: s.Stale}
}
