package purgeform

import (
	"fmt"
	"net/http"
	"regexp"
)

// Advice ends the answer to a request that names nothing known.
const Advice = "send tags in xkey or Surrogate-Key, or a pattern of URLs in X-Url"

// Proxies and authentication add headers of every kind, so an unknown one cannot be refused as such.
// Its name has to suggest that it says what to purge.
var (
	selecting = regexp.MustCompile(`(?i)purge|invalidat|surrogate-key|^(x-)?(pool|urls?|uri|paths?|keys|hosts|prefix(es)?)$|` +
		`(^|-)(ban|xkeys?|tags?|regexp?|patterns?|wildcard|flush|evict|clear)($|-)|cache.*-(groups?|keys?|ids?|channels?|contexts?)($|-)`)
	// These carry a password, a trace or a wish for less than a full purge. VCaching repeats Host.
	harmless = regexp.MustCompile(`(?i)(^|-)(token|secret|auth[a-z]*|password|signature|soft|reason|source|datadog|trace)($|-)|` +
		`purge-key$|^x-vc-purge-host$|^x-litespeed-purge2?$`)
)

// Unread names a part of the request that may say what to purge, and that this cache does not read.
// Such a request would otherwise be taken for a purge of its URL, and pass for a success.
func Unread(req *http.Request) error {
	if err := unknownHeader(req.Header); err != nil {
		return err
	}
	if req.ContentLength > 0 && !Selects(req.Header) && req.Header["X-Litespeed-Purge"] == nil {
		return fmt.Errorf("this cache does not read the body of a purge request; %s", Advice)
	}
	return nil
}

func unknownHeader(header http.Header) error {
	first := ""
	for name := range header {
		if selecting.MatchString(name) && !harmless.MatchString(name) && !isKnown(name) && (first == "" || name < first) {
			first = name
		}
	}
	if first == "" {
		return nil
	}
	return fmt.Errorf("%.80s: this cache does not purge by that header; %s", first, Advice)
}

func isKnown(name string) bool {
	for _, known := range selectingHeaders {
		if name == known {
			return true
		}
	}
	return false
}
