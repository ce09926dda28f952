package memory

import (
	"bytes"
	"math"
	"net/http"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/clock"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/key"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/request"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/spawn"
)

// This file is the one shortcut past the engine: a look-up of ready responses. It has no rule of its
// own. It finds only what Teach has filed for a request with the same signature, key and form.
//
// The interpreter allocates every expression of a function at each call, and a loop pays for its
// expressions once. So the look-up is an endless loop on goroutines of its own, which calls next to
// nothing. The hand-over costs less than one call of the function would.

// A hit marks its entry as used at most this often.
const markMs = 1000

// Probe asks for a request's profile and ready response. Send it to Probes, and wait for Done.
type Probe struct {
	Table     *Table
	Request   *http.Request
	Selection *request.Selection // nil unless the reader is selective
	Done      chan struct{}

	Profile  *request.Profile // nil if the signature is new
	Now      int64
	Ready    *Ready // not nil: a hit is counted, and this is its head
	Age      []string
	InMemory bool    // so is its body
	Data     []byte  // from memory, the part that Ready takes; from the disk, the whole body
	Buffer   *[]byte // holds Data from the disk, and goes to stream.Recycle once that is sent

	Entry *Entry // of Ready
	// Unknown is the flight name of a plain GET of which the tier knows nothing, and else empty. It is
	// that of the URL as it is spelt.
	Unknown string

	// Set for Pages.
	Body       *Body
	MayPromote bool

	// Where the probe has looked, for LearnProfile and Teach.
	unsigned                           map[string]bool
	signature, key, form, spec, inputs string
}

// Probes is served once StartProbers has been called.
var Probes = make(chan *Probe, 256)

var probersStarted sync.Once

// StartProbers starts few: a prober takes a tenth of a hit's time, and more of them would only go cold.
func StartProbers() {
	probersStarted.Do(func() {
		for cores := runtime.GOMAXPROCS(0); cores > 0; cores -= 4 {
			startProber()
		}
	})
}

func startProber() {
	spawn.Go(func() { answerProbes() })
}

// answerProbes declares its variables up front, because := allocates each time. No loop in it may be
// as long as a client likes, since all requests wait for it.
func answerProbes() {
	var (
		p               *Probe
		req             *http.Request
		table           *Table
		t               *Tier
		header          http.Header
		values          []string
		unsigned        map[string]bool
		signature, form string
		primary         string
		profile         *request.Profile
		use             *specUse
		e               *Entry
		body            *Body
		ready           *Ready
		now, seconds    int64
		length          int64
	)
	text := new(bytes.Buffer)
	defer func() { replaceProber(p) }()
	for {
		p = <-Probes
		req = p.Request
		header = req.Header
		table = p.Table
		t = table.tier
		now = clock.Now()
		if len(header) > request.MaxHeaders {
			p.Now = now
			close(p.Done)
			continue
		}

		form = req.Method
		signature = form + " " + req.Host
		if req.ContentLength != 0 {
			signature += "\nbody"
		}
		if values = header["User-Agent"]; len(values) > 0 && values[0] >= request.CrawlerPrefix && strings.HasPrefix(values[0], request.CrawlerPrefix) {
			signature += "\nagent " + values[0]
		}
		if values = header["Cookie"]; len(values) > 0 {
			for _, stem := range table.stems {
				if len(values) > 1 || strings.Contains(values[0], stem) {
					signature += "\ncookies " + strings.Join(values, "; ")
					break
				}
			}
		}
		if len(header["If-None-Match"])+len(header["If-Modified-Since"])+len(header["Range"]) > 0 {
			for _, name := range probedHeaders[1:] {
				if form += "\n"; len(header[name]) > 0 {
					form += ":" + strings.Join(header[name], "\r")
				}
			}
		}

		e = nil
		ready = nil
		t.mu.Lock()
		unsigned = table.unsigned
		_ = header.WriteSubset(text, unsigned)
		signature += "\n\n" + string(text.Next(math.MaxInt32))
		if profile = table.profiles[signature]; profile != nil && profile.Plain && now < t.trustedUntil && !t.followed {
			if primary = profile.Origin + req.RequestURI; p.Selection != nil {
				if primary += p.Selection.Suffix; !p.Selection.Plain {
					primary = ""
				}
			}
			if use = t.specs[primary]; use == nil {
				e = t.entries[primary+profile.Variant]
			} else if !use.spec.Private || !key.HasLogin(req) {
				p.spec = use.spec.Text
				p.inputs = signature + p.spec
				for _, name := range use.spec.Inputs {
					if p.inputs += "\n"; len(header[name]) > 0 {
						p.inputs += ":" + strings.Join(header[name], "\r")
					}
				}
				for _, variant := range table.variants[p.inputs] {
					if e = t.entries[primary+variant]; e != nil {
						break
					}
				}
			}
			p.key = primary
		}
		if e != nil && now < e.freshUntil && now < e.dropAt && now >= e.Meta.BornAt {
			if len(profile.Encodings) == 0 || (form != req.Method && len(header["Range"]) > 0) {
				body = e.bodies[0]
			} else if body = e.brotli; body == nil || profile.Encodings[0] != "br" {
				body = choose(e, profile.Encodings)
			}
			for _, known := range body.ready {
				if known.form == form && known.table == table.number {
					ready = known.response
					if seconds = (now - ready.BornAt) / 1000; seconds != known.seconds {
						known.age = Age(ready, now)
						known.seconds = seconds
					}
					p.Age = known.age
					break
				}
			}
			if ready != nil && (body.data != nil || ready.Length == 0 || body.Size <= MaxPage) {
				ready.site.count++
				if now < e.markAt {
					e.unreported++
					e.visited = true
					body.visited = true
				} else {
					markUsed(t, e, body, now)
				}
				p.Entry = e
				if body.data != nil {
					length = ready.Length
					t.hits++
					t.hitBytes += length
					p.Ready = ready
					p.InMemory = true
					if length == body.Size && length > 0 {
						p.Data = body.data
					} else if length > 0 {
						p.Data = Part(ready, body.data)
					}
					t.mu.Unlock()
					close(p.Done)
					continue
				}
			} else {
				ready = nil
			}
		}
		t.mu.Unlock()

		p.Now = now
		p.unsigned = unsigned
		p.Profile = profile
		p.signature = signature
		p.form = form
		if e == nil && use == nil && p.key != "" && form == http.MethodGet {
			p.Unknown = p.key + profile.Variant
		}
		if ready != nil && ready.Length == 0 {
			p.Ready = ready
			atomic.AddInt64(table.Disk.Hits, 1)
		} else if ready != nil {
			if atomic.AddInt32(PagesUnderWay, 1) <= PageReaders {
				p.Ready = ready
				p.Body = body
				p.MayPromote = ready.Length == body.Size
				Pages <- p
				continue
			}
			atomic.AddInt32(PagesUnderWay, -1)
		}
		if text.Cap() > maxTableBytes {
			text = new(bytes.Buffer)
		}
		close(p.Done)
	}
}

// replaceProber runs only after a panic.
func replaceProber(p *Probe) {
	startProber()
	close(p.Done)
}

// TakeHits returns the number and the bytes of the hits that probes have found in memory since the last call.
func (t *Tier) TakeHits() (int64, int64) {
	t.mu.Lock()
	defer t.mu.Unlock()
	hits, bytes := t.hits, t.hitBytes
	t.hits = 0
	t.hitBytes = 0
	return hits, bytes
}
