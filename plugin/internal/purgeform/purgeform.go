// Package purgeform reads the purge requests that applications send to Varnish, nginx and Souin.
// It has no effects: the caller checks access, gives the selectors their site, and applies them.
package purgeform

import (
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/traefik-lscache/traefik-lscache/plugin/purge"
)

// The headers that say what to purge, in canonical form.
var selectingHeaders = []string{
	"Xkey", "Xkey-Purge", "Xkey-Softpurge", "Surrogate-Key", "Cache-Tag", "Cache-Tags", "Purge-Cache-Tags",
	"X-Magento-Tags-Pattern", "Apiplatform-Ban-Regex", "X-Cache-Tags", "X-Url", "X-Content-Type", "Clear-Cache", "X-Purge-Method",
	"X-Vc-Purge-Method", "X-Litespeed-Tag",
}

// Read returns the compiled selectors that a request's headers ask for, without a site. With neither
// a selector nor an error, the request names only its URL. uri is the path and query as sent.
func Read(method, uri string, header http.Header) ([]*purge.Selector, error) {
	if err := checkHeaders(header); err != nil {
		return nil, err
	}
	selectors, err := readFOS(method, header)
	if err != nil {
		return nil, err
	}
	for _, name := range selectingHeaders {
		for _, line := range header[name] {
			more, err := readLine(name, strings.TrimSpace(line), uri)
			if err != nil {
				return nil, fmt.Errorf("%s: %w", name, err)
			}
			selectors = append(selectors, more...)
		}
	}
	if len(selectors) > 0 {
		return selectors, nil
	}
	return nil, unknownHeader(header)
}

// Selects reports whether a request has one of the headers that Read knows.
func Selects(header http.Header) bool {
	for _, name := range selectingHeaders {
		if len(header[name]) > 0 {
			return true
		}
	}
	return false
}

// checkHeaders keeps a script's unset variable from turning one purge into another.
func checkHeaders(header http.Header) error {
	size, lines := 0, 0
	for _, name := range selectingHeaders {
		for _, line := range header[name] {
			if size += len(line); size > purge.MaxBytes {
				return fmt.Errorf("%s: the purge headers have more than %d bytes", name, purge.MaxBytes)
			}
			if lines++; lines > purge.MaxBlocks {
				return fmt.Errorf("%s: the purge headers have more than %d lines", name, purge.MaxBlocks)
			}
			if strings.TrimSpace(line) == "" {
				return fmt.Errorf("%s: the header is empty", name)
			}
		}
	}
	return nil
}

func readLine(name, text, uri string) ([]*purge.Selector, error) {
	switch name {
	case "Xkey", "Xkey-Purge", "Surrogate-Key", "Cache-Tag", "X-Litespeed-Tag":
		return ofWords(text, false)
	case "Xkey-Softpurge":
		return ofWords(text, true)
	case "Cache-Tags", "Purge-Cache-Tags":
		return ofWordsOrPattern(text)
	case "X-Magento-Tags-Pattern":
		return ofTagPattern(text)
	case "Apiplatform-Ban-Regex":
		return ofIRIPattern(text)
	case "Clear-Cache":
		return ofClearCache(text)
	case "X-Purge-Method", "X-Vc-Purge-Method":
		return ofPurgeMethod(text, uri)
	}
	return nil, nil
}

func ofWords(text string, stale bool) ([]*purge.Selector, error) {
	selectors := purge.OfTags(purge.Words(text), stale)
	if len(selectors) == 0 {
		return nil, errors.New("the header names no tag")
	}
	return selectors, nil
}

// Drupal's purgers join tags by spaces or by |, as the site's Varnish file expects them.
func ofWordsOrPattern(text string) ([]*purge.Selector, error) {
	if looksLikePattern(text) {
		return ofTagPattern(text)
	}
	return ofWords(strings.ReplaceAll(text, "|", " "), false)
}

func ofClearCache(text string) ([]*purge.Selector, error) {
	if !strings.EqualFold(text, "true") && text != "1" {
		return nil, fmt.Errorf("%.80q is not true", text)
	}
	return everything(), nil
}

func ofPurgeMethod(text, uri string) ([]*purge.Selector, error) {
	switch strings.ToLower(text) {
	case "default", "exact":
		return nil, nil
	case "regex":
		return ofTargetPattern(uri)
	}
	return nil, fmt.Errorf("%.80q is not default or regex", text)
}

func everything() []*purge.Selector {
	return []*purge.Selector{{Kind: purge.KindAll}}
}
