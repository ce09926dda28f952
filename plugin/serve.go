package plugin

import (
	"net/http"
	"strconv"
	"strings"
	"sync/atomic"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/clock"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/condition"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/memory"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/policy"
)

// This file is the path of a memory hit. Under the interpreter every call and every expression of a
// called function costs, taken or not, so anything rare belongs in another function.

// What browsers and common clients send, parsed once.
var commonEncodings = parsedEncodings(
	"gzip", "br", "identity", "gzip, deflate", "gzip,deflate", "gzip, br", "br, gzip", "gzip, deflate, br",
	"gzip, deflate, br, zstd", "gzip, deflate, zstd", "deflate, gzip", "deflate, gzip, br", "deflate, gzip, br, zstd",
)

func parsedEncodings(values ...string) map[string][]string {
	parsed := map[string][]string{}
	for _, value := range values {
		parsed[value] = append([]string{}, policy.Encodings(value)...)
	}
	return parsed
}

func (h *handler) serve(x *exchange) {
	x.plain = h.simple && isPlainGet(x.req) && (h.settings.Bypass == nil || h.settings.Bypass.Request(x.req) != condition.Yes)
	if x.plain {
		h.identify(x)
	} else if !h.route(x) {
		return
	}
	found := h.tier.Find(x.key, x.visitor, x.encodings, x.now)
	if x.plain && found != nil && found.Ready && x.now < found.FreshUntil {
		h.sendHit(x, found)
	} else {
		h.serveSlowly(x, found)
	}
}

func isPlainGet(req *http.Request) bool {
	header := req.Header
	agent := header["User-Agent"]
	return req.Method == http.MethodGet && req.ContentLength == 0 &&
		header["Range"] == nil && header["If-None-Match"] == nil && header["If-Modified-Since"] == nil &&
		header["If-Match"] == nil && header["If-Unmodified-Since"] == nil &&
		header["Authorization"] == nil && header["Upgrade"] == nil &&
		(len(agent) == 0 || agent[0] < walker || !strings.HasPrefix(agent[0], walker))
}

// identify works out the default key, and who is asking.
func (h *handler) identify(x *exchange) {
	req := x.req
	x.now = clock.Now()
	x.uri = h.keys.URI(req)
	x.origin = h.keys.Origin(req)
	x.key = x.origin + x.uri
	x.visitor = h.keys.Visitor(req)
	if accepted := req.Header["Accept-Encoding"]; len(accepted) > 0 {
		x.encodings = commonEncodings[accepted[0]]
		if x.encodings == nil || len(accepted) > 1 {
			x.encodings = policy.Encodings(strings.Join(accepted, ","))
		}
	}
}

func (h *handler) sendHit(x *exchange, found *memory.Copy) {
	header := x.rw.Header()
	setFields(header, found)
	meta := found.Entry.Meta
	header["Age"] = ageOf(meta.BornAt, x.now)
	header[cacheStatus] = memoryHit
	if meta.Subject.Client == "" {
		header[liteSpeedStatus] = publicHit
	} else {
		header[liteSpeedStatus] = privateHit
	}
	atomic.AddInt64(h.cache.MemoryHits, 1)
	atomic.AddInt64(h.cache.MemoryBytes, found.Body.Size)
	x.rw.WriteHeader(found.Entry.Status)
	_, _ = x.rw.Write(found.Data)
}

func setFields(header http.Header, found *memory.Copy) {
	// Traefik itself leaves a placeholder for Content-Type. Anything more is an earlier middleware's.
	if len(header) > 1 || header["Vary"] != nil || header["Set-Cookie"] != nil {
		mergeFields(header, found.Entry.Fields)
	} else {
		for _, field := range found.Entry.Fields {
			header[field.Name] = field.Values
		}
	}
	for _, field := range found.BodyFields {
		header[field.Name] = field.Values
	}
}

func mergeFields(header http.Header, fields []memory.Field) {
	for _, field := range fields {
		addField(header, field.Name, field.Values)
	}
}

// addField adds to what is there, as Traefik's proxy does with a backend's headers.
func addField(header http.Header, name string, values []string) {
	if earlier := header[name]; len(earlier) > 0 {
		header[name] = append(earlier[:len(earlier):len(earlier)], values...)
	} else {
		header[name] = values
	}
}

func ageOf(bornAt, now int64) []string {
	if now < bornAt {
		now = bornAt
	}
	return []string{strconv.FormatInt((now-bornAt)/1000, 10)}
}
