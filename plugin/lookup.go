package plugin

import (
	"net/http"
	"strconv"
	"strings"
	"sync/atomic"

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

// lookUp serves a request that its probe had no ready reply for. matched has the request's rules, if there are any.
func lookUp(h *handler, rw http.ResponseWriter, p *memory.Probe, matched *exchange) {
	if p.Shape == nil {
		learnShape(h, p)
	}
	s := p.Shape
	if !s.Usual {
		lookUpUnusual(h, rw, p.Request)
		return
	}
	// A body that a reader has failed at is not given to another.
	x := &exchange{rw: rw, req: p.Request, now: p.Now, origin: s.Origin, encodings: s.Encodings, reads: true, plain: !s.Partial && p.Body == nil}
	if s.Partial {
		classify(x)
	}
	identifyWithin(h, x)
	if s.Personal {
		memory.LearnVariants(p, x.visitor.Variant, key.SessionVariant(x.visitor))
	}
	if matched == nil || routeUsual(h, x, matched) {
		answerFrom(h, x, p.Copy)
	}
}

func lookUpUnusual(h *handler, rw http.ResponseWriter, req *http.Request) {
	x := &exchange{rw: rw, req: req}
	if route(h, x) {
		answerFrom(h, x, nil)
	}
}

// answerFrom looks in the memory tier, unless the probe has found the entry.
func answerFrom(h *handler, x *exchange, found *memory.Copy) {
	if found == nil {
		found = memory.Find(h.tier, x.key, x.visitor, x.encodings, x.now)
	}
	if found == nil {
		if !x.plain || h.looksCloser || !passesAtOnce(h, x) {
			miss(h, x, nil)
		}
	} else if !x.plain || x.now >= found.FreshUntil || !sendPlain(h, x, found) {
		serveSlowly(h, x, found)
	}
}

// identify works out the default key, and who is asking.
func identify(h *handler, x *exchange) {
	x.now = clock.Now()
	x.origin = key.Origin(h.keys, x.req)
	x.encodings = encodingsOf(x.req)
	classify(x)
	identifyWithin(h, x)
}

func identifyWithin(h *handler, x *exchange) {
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
		sendBody(x.rw, found, found.Data, x.now)
		return true
	}
	if found.Entry.Literal {
		return sendFromDisk(h, x.rw, found, x.now, !h.hasRules || keepsInMemory(ruleOf(x, found.Entry)))
	}
	return found.Document != nil && sendFlat(h, x, found)
}

func countMemoryHit(h *handler, found *memory.Copy) {
	atomic.AddInt64(h.cache.MemoryHits, 1)
	atomic.AddInt64(h.cache.MemoryBytes, found.Body.Size)
}

// sendFromDisk sends a fresh copy whose body is small and not in memory. It reports false for any other.
func sendFromDisk(h *handler, rw http.ResponseWriter, found *memory.Copy, now int64, mayPromote bool) bool {
	p := &memory.Probe{Shapes: h.shapes, Response: rw.Header(), Now: now, MayPromote: mayPromote, Done: make(chan struct{})}
	if !memory.ReadPage(p, found) {
		return false
	}
	rw.WriteHeader(found.Entry.Status)
	_, _ = rw.Write(p.Data)
	stream.Recycle(p.Buffer)
	return true
}

// sendBody adds the fields that mark a hit from memory, and sends the response.
func sendBody(rw http.ResponseWriter, found *memory.Copy, data []byte, now int64) {
	header, entry := rw.Header(), found.Entry
	header["Age"] = ageOf(entry.Meta.BornAt, now)
	header[cacheStatus] = memoryHit
	header[liteSpeedStatus] = publicHit
	if entry.Meta.Subject.Client != "" {
		header[liteSpeedStatus] = privateHit
	}
	if entry.Status != http.StatusOK {
		rw.WriteHeader(entry.Status)
	}
	_, _ = rw.Write(data)
}

func setFields(header http.Header, found *memory.Copy) {
	// Traefik itself leaves a placeholder for Content-Type. Anything more is an earlier middleware's.
	if len(header) > 1 || len(header["Vary"]) > 0 || len(header["Set-Cookie"]) > 0 {
		memory.AddFields(header, found.Entry.Fields)
	} else {
		for _, field := range found.Entry.Fields {
			header[field.Name] = field.Values
		}
	}
	for _, field := range found.Body.Fields {
		header[field.Name] = field.Values
	}
}

func ageOf(bornAt, now int64) []string {
	if now < bornAt {
		now = bornAt
	}
	return []string{strconv.FormatInt((now-bornAt)/1000, 10)}
}
