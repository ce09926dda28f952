package server

import (
	"errors"
	"fmt"
	"strings"

	"github.com/traefik-lscache/traefik-lscache/agent/internal/store"
	"github.com/traefik-lscache/traefik-lscache/plugin/purge"
)

// quotaFlag reads items of the form SIZE or SITE=SIZE, between commas.
type quotaFlag struct{ quotas *store.Quotas }

func (*quotaFlag) String() string { return "" }

func (*quotaFlag) Type() string { return "value" }

func (f *quotaFlag) Set(text string) error {
	for item := range strings.SplitSeq(text, ",") {
		if err := f.add(strings.TrimSpace(item)); err != nil {
			return fmt.Errorf("%.80q: %w", item, err)
		}
	}
	return nil
}

func (f *quotaFlag) add(item string) error {
	name, sizeText, named := strings.Cut(item, "=")
	if !named {
		sizeText = item
	}
	size, err := sizeFrom(minStoreSize)(sizeText)
	if err != nil && strings.TrimSpace(sizeText) != "0" {
		return err
	}
	if !named {
		f.quotas.Default = size
		return nil
	}
	site := purge.SiteOf(strings.TrimSpace(name))
	if site == "" || strings.ContainsAny(name, "*/") {
		return errors.New("write the site as its host, or as the middleware's site setting")
	}
	if f.quotas.Sites == nil {
		f.quotas.Sites = map[string]int64{}
	}
	f.quotas.Sites[site] = size
	return nil
}
