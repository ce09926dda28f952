// Package access says what the bearer of a token may do.
package access

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"unicode"

	"github.com/traefik-lscache/traefik-lscache/plugin/purge"
	"github.com/traefik-lscache/traefik-lscache/plugin/textfile"
)

// Right includes the rights before it.
type Right int

// Only the agent's own token and the admin token are Unlimited.
const (
	Read Right = iota + 1
	Purge
	Unlimited
)

var rights = map[string]Right{"read": Read, "purge": Purge}

// Grant is what one token allows.
type Grant struct {
	Right Right
	Sites []string // empty: all
}

// Covers reports whether the grant reaches a site.
func (g Grant) Covers(site string) bool { return len(g.Sites) == 0 || slices.Contains(g.Sites, site) }

// Tokens holds grants by the digest of their token, so that the time of a search tells nothing of a token.
type Tokens map[[sha256.Size]byte]Grant

// With returns the tokens and an unlimited one, unless that is empty.
func (t Tokens) With(unlimited string) Tokens {
	all := Tokens{}
	maps.Copy(all, t)
	if unlimited != "" {
		all[sha256.Sum256([]byte(unlimited))] = Grant{Right: Unlimited}
	}
	return all
}

// Has reports whether a token is among these.
func (t Tokens) Has(token string) bool {
	_, found := t[sha256.Sum256([]byte(token))]
	return found
}

// Find returns the grant of an Authorization header. Where there are no tokens, everybody may do everything.
func (t Tokens) Find(authorization string) (Grant, bool) {
	if len(t) == 0 {
		return Grant{Right: Unlimited}, true
	}
	scheme, token, _ := strings.Cut(authorization, " ")
	grant, found := t[sha256.Sum256([]byte(strings.TrimSpace(token)))]
	return grant, found && strings.EqualFold(scheme, "Bearer")
}

// Parse reads lines of the form TOKEN RIGHT [SITE...]. Its errors quote nothing, since any word of a
// mistyped line can be a token.
func Parse(text string) (Tokens, error) {
	tokens := Tokens{}
	for i, line := range textfile.Lines(text) {
		words := strings.Fields(line)
		if comment := slices.IndexFunc(words, func(word string) bool { return word[0] == '#' }); comment >= 0 {
			words = words[:comment]
		}
		if len(words) == 0 {
			continue
		}
		if err := tokens.add(words); err != nil {
			return nil, fmt.Errorf("line %d: %w", i+1, err)
		}
	}
	return tokens, nil
}

func (t Tokens) add(words []string) error {
	token, err := textfile.Token(words[0])
	if err != nil {
		return err
	}
	if len(words) < 2 || rights[strings.ToLower(words[1])] == 0 {
		return errors.New("write the token, then read or purge, then any sites")
	}
	if t.Has(token) {
		return errors.New("this token is on an earlier line too")
	}
	grant := Grant{Right: rights[strings.ToLower(words[1])]}
	names := strings.FieldsFunc(strings.Join(words[2:], ","), func(r rune) bool { return r == ',' || unicode.IsSpace(r) })
	// A list that names nothing must not come to mean every site.
	if len(words) > 2 && len(names) == 0 {
		return errors.New("a site is missing")
	}
	for _, name := range names {
		site := purge.SiteOf(name)
		if site == "" || strings.ContainsAny(name, "*/\"'") {
			return errors.New("write each site as its host, or as the middleware's site setting; leave them out for all sites")
		}
		if !slices.Contains(grant.Sites, site) {
			grant.Sites = append(grant.Sites, site)
		}
	}
	t[sha256.Sum256([]byte(token))] = grant
	return nil
}

type grantKey struct{}

// NewContext returns a context that carries a caller's grant.
func NewContext(ctx context.Context, grant Grant) context.Context {
	return context.WithValue(ctx, grantKey{}, grant)
}

// FromContext returns the caller's grant. A call without one is the agent's own.
func FromContext(ctx context.Context) Grant {
	if grant, found := ctx.Value(grantKey{}).(Grant); found {
		return grant
	}
	return Grant{Right: Unlimited}
}
