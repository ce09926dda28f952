package view

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/traefik-lscache/traefik-lscache/agent/internal/explain"
	"github.com/traefik-lscache/traefik-lscache/plugin/purge"
	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

var results = []string{"hit", "stale", "revalidated", "miss", "refused", "bypass"}

// NewFilter reads what an operator types to follow some requests only. It refuses what could match none.
func NewFilter(site, url, reason string) (*pb.Follower, error) {
	if !utf8.ValidString(site + " " + url) {
		return nil, errors.New("the site or the URL is not UTF-8")
	}
	sites, err := spellingsOf(strings.TrimSpace(site))
	if err != nil {
		return nil, err
	}
	host, path, err := splitAddress(strings.TrimSpace(url))
	if err != nil {
		return nil, fmt.Errorf("URL %.200q: %w", url, err)
	}
	path = purge.NormalURL(strings.Trim(path, "*"))
	if strings.Contains(path, "*") {
		return nil, fmt.Errorf("URL %.200q: give plain text, which is looked for anywhere in the URL", url)
	}
	if before, value, found := strings.Cut(path, "="); found && value != "" {
		return nil, fmt.Errorf("URL %.200q: a query's values are not reported; write %s=", url, before)
	}
	reason = strings.ToLower(strings.TrimSpace(reason))
	if reason != "" && !explain.Known(reason) && !slices.Contains(results, reason) {
		return nil, fmt.Errorf("reason %.80q: must be one of %s, or a reason such as set-cookie", reason, strings.Join(results, ", "))
	}
	return &pb.Follower{Site: cmp.Or(sites...), Url: host + path, Reason: reason}, nil
}
