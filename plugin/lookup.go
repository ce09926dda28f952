package plugin

import (
	"net/http"
	"strconv"
	"strings"
	"sync/atomic"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/cache"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/clock"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/key"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/memory"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/policy"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/stream"
)

// What browsers and common clients send, parsed once.
var commonEncodings = parsedEncodings(
	"", "gzip", "br", "identity", "gzip, deflate", "gzip,deflate", "gzip, br", "br, gzip", "gzip, deflate, br",
	"gzip, deflate, br, zstd", "gzip, deflate, zstd", "deflate, gzip", "deflate, gzip, br", "deflate, gzip, br, zstd",
)

func parsedEncodings(values ...string) map[string][]string {
	parsed := map[string][]string{}
	for _, value := range values {
		parsed[value] = append([]string{}, policy.Encodings(value)...)
	}
	return parsed
}

// lookUp serves every request that the tier had no ready reply for.
func lookUp(h *handler, rw http.ResponseWriter, req *http.Request, s *shape) {
	x := &exchange{rw: rw, req: req}
	if s.usual && (!h.picky || !setsApart(h, req)) {
		adopt(x, s)
		identifyWithin(h, x)
		if h.hasRules && !routeUsual(h, x) {
			return
		}
	} else if !route(h, x) {
		return
	}
	found := memory.Find(h.tier, x.key, x.visitor, x.encodings, x.now)
	if found == nil || !x.plain || x.now >= found.FreshUntil || !sendPlain(h, x, found) {
		serveSlowly(h, x, found)
	}
}

func adopt(x *exchange, s *shape) {
	x.origin = s.origin
	x.encodings = s.encodings
	x.reads = true
	x.plain = !s.partial
	if s.partial {
		classify(x)
	}
}

// identify works out the default key, and who is asking.
func identify(h *handler, x *exchange) {
	x.origin = key.Origin(h.keys, x.req)
	x.encodings = encodingsOf(x.req)
	classify(x)
	identifyWithin(h, x)
}

func identifyWithin(h *handler, x *exchange) {
	x.now = clock.Now()
	x.uri = key.URI(h.keys, x.req)
	x.key = x.origin + x.uri
	x.visitor = key.VisitorOf(h.keys, x.req)
}

func encodingsOf(req *http.Request) []string {
	accepted := strings.Join(req.Header["Accept-Encoding"], ",")
	if encodings, common := commonEncodings[accepted]; common {
		return encodings
	}
	return policy.Encodings(accepted)
}

// sendPlain sends a fresh copy whose body is in memory or is small. It reports false for any other.
func sendPlain(h *handler, x *exchange, found *memory.Copy) bool {
	if found.Ready {
		countMemoryHit(h, found)
		setFields(x.rw.Header(), found)
		sendBody(x, found, found.Data, memoryHit)
		return true
	}
	if found.Entry.Literal {
		return sendSmall(h, x, found)
	}
	return found.Document != nil && sendFlat(h, x, found)
}

func countMemoryHit(h *handler, found *memory.Copy) {
	atomic.AddInt64(h.cache.MemoryHits, 1)
	atomic.AddInt64(h.cache.MemoryBytes, found.Body.Size)
}

func sendSmall(h *handler, x *exchange, found *memory.Copy) bool {
	entry, body := found.Entry, found.Body
	if !entry.Backed || body.Size > stream.SmallSize {
		return false
	}
	data, buffer := stream.ReadSmall(h.store, entry.Meta.ID, body)
	if data != nil {
		if (!h.hasRules || keepsInMemory(ruleOf(x, entry))) && memory.Wants(h.tier, entry, body) {
			h.tier.Promote(entry, body, append([]byte{}, data...))
		}
		cache.Count(h.cache, "hit", "disk", "", body.Size, nil)
		setFields(x.rw.Header(), found)
		sendBody(x, found, data, diskHit)
	}
	stream.Recycle(buffer)
	return data != nil
}

// sendBody adds the fields that mark a hit, and sends the response.
func sendBody(x *exchange, found *memory.Copy, data []byte, status []string) {
	rw, meta := x.rw, found.Entry.Meta
	header := rw.Header()
	header["Age"] = ageOf(meta.BornAt, x.now)
	header[cacheStatus] = status
	header[liteSpeedStatus] = publicHit
	if meta.Subject.Client != "" {
		header[liteSpeedStatus] = privateHit
	}
	rw.WriteHeader(found.Entry.Status)
	_, _ = rw.Write(data)
}

func setFields(header http.Header, found *memory.Copy) {
	// Traefik itself leaves a placeholder for Content-Type. Anything more is an earlier middleware's.
	if len(header) > 1 || len(header["Vary"]) > 0 || len(header["Set-Cookie"]) > 0 {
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
