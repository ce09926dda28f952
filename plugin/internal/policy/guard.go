package policy

import (
	"net/http"
	"regexp"
	"strings"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/config"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/httpx"
	"github.com/traefik-lscache/traefik-lscache/plugin/reason"
)

// Tag and purge fields do not count: they are not stored, and have limits of their own.
const maxHeaderBytes = 64 << 10

// These answer one request's range or conditions, or RFC 6585 forbids storing them.
var unstorableStatus = map[int]bool{
	206: true, 304: true, 412: true, 416: true, 428: true, 429: true, 431: true, 511: true,
}

var streamType = regexp.MustCompile(`(?i)^(text/event-stream|application/grpc|multipart/x-mixed-replace)`)

// guard holds the refusals that neither the backend nor a rule can overrule.
func guard(x *Exchange, v *Verdict) string {
	if x.Status < 200 || unstorableStatus[x.Status] {
		return reason.Status
	}
	if x.Settings.ClientCacheControl && controlOf(x.Request.Header["Cache-Control"]).noStore {
		return reason.RequestNoStore
	}
	if x.Request.URL.RawQuery != "" && urlMayMutate(x) {
		return reason.Mutation
	}
	if x.Rule != nil && !hasStorage(x.Settings, x.Rule) {
		return reason.RuleNoStorage
	}
	if refusal := guardCookies(x, v); refusal != "" {
		return refusal
	}
	if refusal := guardMessage(x); refusal != "" {
		return refusal
	}
	return guardSharing(x, v)
}

func hasStorage(s *config.Settings, rule *config.Rule) bool {
	return rule.Memory && s.Memory > 0 || rule.Disk != config.DiskOff && s.Agent.Network != ""
}

func guardCookies(x *Exchange, v *Verdict) string {
	replayed := x.Header[liteSpeedCookie]
	for _, cookie := range replayed {
		if !safeCookie(cookie) {
			return reason.HeaderInjection
		}
	}
	if len(x.Header["Set-Cookie"]) > 0 && !v.Private && !x.Own && !x.ConstantCookies && len(replayed) == 0 && !x.Settings.StoreWithoutCookies {
		return reason.SetCookie
	}
	return ""
}

func safeCookie(cookie string) bool {
	return !strings.ContainsAny(cookie, "\r\n\x00")
}

func guardMessage(x *Exchange) string {
	if len(x.Header["Trailer"]) > 0 || streamType.MatchString(httpx.First(x.Header["Content-Type"])) {
		return reason.Stream
	}
	if limit := x.Settings.MaxObjectSize; limit > 0 && Length(x.Header) > limit {
		return reason.TooLarge
	}
	if headerBytes(x.Header) > maxHeaderBytes {
		return reason.HeadersTooLarge
	}
	// A template that nobody takes apart can hold its visitor's private blocks.
	if !x.Settings.ESI.Enabled && IsESI(x.Header) {
		return reason.ESIFailed
	}
	return ""
}

func headerBytes(header http.Header) int {
	total := 0
	for name, lines := range header {
		if tagFields[name] || name == liteSpeedPurge || name == liteSpeedPurge2 {
			continue
		}
		for _, line := range lines {
			total += len(name) + len(line)
		}
	}
	return total
}
