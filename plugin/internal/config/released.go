package config

// This file keeps the digests by which release 9fe2afb told configurations apart, because entries and
// agents still bear them. Nothing in it may change.

import (
	"fmt"
	"hash/crc32"
	"regexp"
	"sort"
	"strconv"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/condition"
)

// releasedSettings are those that release 9fe2afb knew, of the ones that decide the key or the storing.
const releasedSettings = " site minAge maxAge bypass noCache trustedProxies stripCookies varyCookies sessionCookies dropQuery sortQuery" +
	" browserNoStore esi.if esi.enabled varyValues ignoreVary backendHeaders storeWithoutCookies personal personalText staticFiles" +
	" tokenHeaders fillAsGuest storeErrors heuristicFreshness compress staleWhileRevalidate staleIfError staleWhileUpdating keepStale" +
	" rules.if rules.unless rules.key rules.ttl rules.extend rules.useStale rules.inactive rules.code rules.etag rules.lastModified rules.force" +
	" rules.memory rules.disk maxObjectSize "

// releasedSum returns the number that stands for the whole configuration at the agent.
func releasedSum(s *Settings) string {
	digests := map[string]string{"": s.Version.Released}
	for _, rule := range s.Rules {
		digests[rule.Name] = rule.Version.Released
	}
	return strconv.FormatUint(uint64(crc32.ChecksumIEEE([]byte(fmt.Sprint(digests))))+1, 10)
}

func generalText(s *Settings) string {
	labels := ""
	for _, label := range s.VaryValues {
		labels += label.Value + " " + condition.Digest(label.If) + "\n"
	}
	return textOf(map[string]string{
		"site":                 s.Site,
		"minAge":               s.MinAge.String(),
		"maxAge":               s.MaxAge.String(),
		"bypass":               condition.Digest(s.Bypass),
		"noCache":              condition.Digest(s.NoCache),
		"trustedProxies":       networksText(s.TrustedProxies),
		"stripCookies":         setText(s.StripCookies),
		"varyCookies":          setText(s.VaryCookies),
		"sessionCookies":       setText(s.NamedSessionCookies),
		"dropQuery":            setText(s.DropQuery),
		"sortQuery":            fmt.Sprint(s.SortQuery),
		"browserNoStore":       condition.Digest(s.BrowserNoStore),
		"esi.if":               condition.Digest(s.ESI.If),
		"varyValues":           labels,
		"ignoreVary":           fmt.Sprint(s.IgnoreVary, s.PresetIgnoreVary),
		"backendHeaders":       fmt.Sprint(s.BackendHeaders),
		"storeWithoutCookies":  fmt.Sprint(s.StoreWithoutCookies),
		"personal":             condition.Digest(s.Sharing.Personal),
		"personalText":         patternText(s.Sharing.PersonalText),
		"staticFiles":          staticText(&s.Sharing),
		"tokenHeaders":         patternText(s.Sharing.TokenHeaders),
		"fillAsGuest":          fmt.Sprint(s.Sharing.FillAsGuest),
		"storeErrors":          fmt.Sprint(s.StoreErrors),
		"heuristicFreshness":   fmt.Sprint(s.HeuristicFreshness),
		"compress":             fmt.Sprint(s.Compress),
		"staleWhileRevalidate": s.StaleWhileRevalidate.String(),
		"staleIfError":         s.StaleIfError.String(),
		"staleWhileUpdating":   s.StaleWhileUpdating.String(),
		"esi":                  fmt.Sprint(s.ESI.Enabled),
	})
}

func ruleText(r *Rule) string {
	parts := ""
	for _, part := range r.Key {
		parts += part.Kind + "_" + part.Name + " "
	}
	return textOf(map[string]string{
		"when":         condition.Digest(r.When),
		"key":          parts,
		"ttl":          r.TTL.String(),
		"extend":       fmt.Sprint(r.Extend),
		"useStale":     r.UseStale.String(),
		"inactive":     r.Inactive.String(),
		"code":         fmt.Sprint(r.Codes, r.AllCodes),
		"etag":         fmt.Sprint(r.ETag),
		"lastModified": fmt.Sprint(r.LastModified),
		"force":        fmt.Sprint(r.Force),
	})
}

// staticText leaves out a preset's condition, so that entries from before presets had one keep their marks.
func staticText(s *Sharing) string {
	if !s.staticGiven {
		return ""
	}
	return "own " + condition.Digest(s.StaticFiles)
}

func patternText(pattern *regexp.Regexp) string {
	if pattern == nil {
		return ""
	}
	return pattern.String()
}

func textOf(values map[string]string) string {
	var lines []string
	for name, value := range values {
		if value != "" && value != "false" && value != "0s" {
			lines = append(lines, name+"="+value)
		}
	}
	return setText(lines)
}

func setText(words []string) string {
	if len(words) == 0 {
		return ""
	}
	sorted := append([]string{}, words...)
	sort.Strings(sorted)
	return fmt.Sprintf("%q", sorted)
}

func networksText(a *Addresses) string {
	var networks []string
	if a.all {
		networks = append(networks, "all")
	}
	for _, network := range a.networks {
		networks = append(networks, network.String())
	}
	return setText(networks)
}
