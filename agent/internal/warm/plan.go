// Package warm fills the cache by requesting the pages of a sitemap or a list.
package warm

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/traefik-lscache/traefik-lscache/agent/internal/visit"
)

const (
	maxPages     = 1_000_000
	maxPlanBytes = 256 << 20
	maxSitemaps  = 10_000
	maxDepth     = 4 // of sitemaps within sitemaps
	maxRedirects = 5
	maxExamples  = 20
)

var (
	errTooMany = fmt.Errorf("more than %d URLs, %d MiB of them, or %d sitemaps: warm the site in parts", maxPages, maxPlanBytes>>20, maxSitemaps)

	// A byte-order mark or spaces may come first, but not the # that starts a comment (RFC 9309, 2.2.3).
	robotsSitemap = regexp.MustCompile(`(?i)(?:^|[\r\n])[^\w#\r\n]*sitemap[ \t]*:[ \t]*([^\s#]+)`)
	secondURL     = regexp.MustCompile(`(?i)\shttps?://`)
)

// Examples counts things, and keeps the first few.
type Examples struct {
	Count int      `json:"count"`
	First []string `json:"first,omitempty"`
}

func (e *Examples) add(format string, args ...any) {
	if e.Count++; len(e.First) < maxExamples {
		e.First = append(e.First, fmt.Sprintf(format, args...))
	}
}

// Plan collects the pages to request. Nothing outside its sites is ever requested, neither a page,
// a sitemap nor the target of a redirect. With no site given, the first URL that it sees sets it.
type Plan struct {
	Pages      []string
	OffSite    Examples
	Unreadable Examples // lines and sitemaps

	client   *visit.Client
	sites    []*url.URL
	pages    map[string]bool
	bytes    int
	sitemaps map[string]bool
}

// NewPlan returns an empty plan. Paths in a list belong to the first site.
func NewPlan(client *visit.Client, sites []*url.URL) *Plan {
	return &Plan{client: client, sites: sites, pages: map[string]bool{}, sitemaps: map[string]bool{}}
}

// onSite lets http and https mix on their default ports, which ParseURL leaves out of Host.
func (p *Plan) onSite(u *url.URL) bool {
	return slices.ContainsFunc(p.sites, func(site *url.URL) bool { return site.Host == u.Host })
}

// follow returns the target of a redirect, or nil if it leaves the sites.
func (p *Plan) follow(location *url.URL) *url.URL {
	next, err := visit.ParseURL(location.String())
	if err != nil || !p.onSite(next) {
		return nil
	}
	return next
}

// Read adds the pages of a sitemap or a list.
func (p *Plan) Read(ctx context.Context, name string, source io.Reader) error {
	return p.read(ctx, name, source, 0)
}

// Fetch is Read for a document on the web, whose host becomes one of the sites. For a home page it
// takes the sitemaps that robots.txt names, or else /sitemap.xml.
func (p *Plan) Fetch(ctx context.Context, source *url.URL) error {
	p.sites = append(p.sites, source)
	if source.RequestURI() != "/" {
		return p.fetch(ctx, source, 0)
	}
	var robots []byte
	if body, err := p.open(ctx, source.JoinPath("robots.txt")); err == nil {
		robots, _ = readAll(body) // Without it there is still the usual address.
		_ = body.Close()
	}
	named := robotsSitemap.FindAllSubmatch(robots, maxSitemaps)
	if named == nil {
		return p.fetch(ctx, source.JoinPath("sitemap.xml"), 0)
	}
	for _, match := range named {
		if err := p.add(ctx, "robots.txt", item{text: string(match[1]), sitemap: true}, 0); err != nil {
			return err
		}
	}
	return nil
}

func (p *Plan) fetch(ctx context.Context, source *url.URL, depth int) error {
	p.sitemaps[source.String()] = true
	body, err := p.open(ctx, source)
	if err != nil {
		return err
	}
	defer body.Close()
	return p.read(ctx, source.Redacted(), body, depth)
}

func (p *Plan) open(ctx context.Context, source *url.URL) (io.ReadCloser, error) {
	for range maxRedirects + 1 {
		response, err := p.client.Open(ctx, source, nil)
		if err != nil {
			return nil, err
		}
		if response.StatusCode == http.StatusOK {
			return response.Body, nil
		}
		_ = response.Body.Close()
		location := visit.Redirect(response)
		if location == nil {
			return nil, fmt.Errorf("%s: status %d", source.Redacted(), response.StatusCode)
		}
		next := p.follow(location)
		if next == nil {
			return nil, fmt.Errorf("%s redirects to another site, %s: give that address if it is yours", source.Redacted(), location.Redacted())
		}
		source = next
	}
	return nil, fmt.Errorf("%s: more than %d redirects", source.Redacted(), maxRedirects)
}

func (p *Plan) read(ctx context.Context, name string, source io.Reader, depth int) error {
	err := readDocument(source, func(found item) error { return p.add(ctx, name, found, depth) })
	if err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	return nil
}

// add notes a bad item and goes on. It fails only when the whole plan must be given up.
func (p *Plan) add(ctx context.Context, name string, found item, depth int) error {
	u, err := p.resolve(found.text)
	switch {
	case err != nil:
		p.Unreadable.add("%s, line %d: %.100q: %v", name, found.line, found.text, err)
	case !p.onSite(u):
		p.OffSite.add("%s", u)
	case found.sitemap:
		return p.addSitemap(ctx, u, depth+1)
	case !p.pages[u.String()]:
		page := u.String()
		if p.bytes += len(page); len(p.Pages) == maxPages || p.bytes > maxPlanBytes {
			return errTooMany
		}
		p.pages[page], p.Pages = true, append(p.Pages, page)
	}
	return nil
}

func (p *Plan) addSitemap(ctx context.Context, u *url.URL, depth int) error {
	switch {
	case p.sitemaps[u.String()]:
	case len(p.sitemaps) >= maxSitemaps:
		return errTooMany
	case depth > maxDepth:
		p.Unreadable.add("%s: sitemaps are nested more than %d deep", u, maxDepth)
	default:
		err := p.fetch(ctx, u, depth)
		if errors.Is(err, errTooMany) {
			return errTooMany
		}
		if err != nil {
			p.Unreadable.add("%v", err)
		}
	}
	return ctx.Err()
}

func (p *Plan) resolve(text string) (*url.URL, error) {
	isPath := strings.HasPrefix(text, "/") && !strings.HasPrefix(text, "//")
	switch {
	case strings.ContainsRune(text, utf8.RuneError):
		return nil, errors.New("not UTF-8: save the file as UTF-8 or UTF-16")
	case secondURL.MatchString(text):
		return nil, errors.New("put each URL alone on its line")
	case isPath && len(p.sites) == 0:
		return nil, errors.New("a path needs --site, as in --site https://example.com")
	case len(p.sites) > 0 && hostFirst.MatchString(text):
		text = p.sites[0].Scheme + "://" + text
	case isPath:
		text = p.sites[0].Scheme + "://" + p.sites[0].Host + text
	}
	u, err := visit.ParseURL(text)
	if err != nil {
		return nil, err
	}
	// A password in a list would make the request one that is not cached.
	u.User = nil
	if len(p.sites) == 0 {
		p.sites = []*url.URL{u}
	}
	return u, nil
}
