package memory

import (
	"net/http"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/clock"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/key"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/spawn"
)

// The interpreter allocates every expression of a function at each call, and a loop pays for its
// expressions once. So the first look at a request is one endless loop on goroutines of its own,
// which calls next to nothing. The hand-over costs less than a single interpreted function would.

// Probe asks for a request's shape and, where that names it, its entry. Send it to Probes, and wait for Done.
type Probe struct {
	Shapes    *Shapes
	Request   *http.Request
	Response  http.Header
	Done      chan struct{}
	Suffix    string // what a rule adds to the key
	OnlyShape bool   // the entry is not to be looked for

	Data      []byte  // not nil: a hit is counted, Response has its fields, and this is its body
	Buffer    *[]byte // holds Data from the disk, and goes to stream.Recycle once that is sent
	Copy      *Copy   // without Data, what Find would give, if the probe came across it
	Shape     *Shape  // nil if the signature is new
	Signature string
	Now       int64

	// Set once the probe has gone to Pages.
	Entry      *Entry
	Body       *Body
	MayPromote bool
}

// Probes is served once there is a table of shapes.
var Probes = make(chan *Probe, 256)

var probersStarted sync.Once

// A prober takes a tenth of a hit's time. More of them than needed would only go cold.
func startProbers() {
	for cores := runtime.GOMAXPROCS(0); cores > 0; cores -= 4 {
		startProber()
	}
}

func startProber() {
	spawn.Go(func() { answerProbes() })
}

// answerProbes declares its variables up front, because := allocates each time.
func answerProbes() {
	var (
		p                  *Probe
		req                *http.Request
		table              *Shapes
		t                  *Tier
		header             http.Header
		values             []string
		fields             [][]string
		signature, primary string
		shape, own         *Shape
		use                *specUse
		e                  *Entry
		body               *Body
		reply              *Reply
		now, room          int64
		paged              bool
	)
	defer func() { replaceProber(p) }()
	for {
		p = <-Probes
		req = p.Request
		table = p.Shapes

		header = req.Header
		signature = req.Method + " " + req.Host
		for i, name := range table.values {
			if len(header[name]) > 0 {
				if values = header[name]; len(values) == 1 {
					signature += table.marks[i] + values[0]
				} else {
					signature += "\n" + name
				}
			}
		}
		for _, name := range table.presence {
			if len(header[name]) > 0 {
				signature += "\n" + name
			}
		}
		if req.ContentLength != 0 {
			signature += "\nbody"
		}
		if values = header["User-Agent"]; len(values) > 0 && values[0] >= table.agent && strings.HasPrefix(values[0], table.agent) {
			signature += "\nagent"
		}
		// No loop here may be as long as a client likes, since all requests wait for it.
		if values = header["Cookie"]; len(values) > 0 {
			for _, stem := range table.stems {
				if len(values) > 1 || strings.Contains(values[0], stem) {
					signature += "\nstem"
					break
				}
			}
		}

		now = clock.Now()
		t = table.tier
		e = nil
		reply = nil
		paged = false
		t.mu.Lock()
		shape = table.known[signature]
		if shape != nil && shape.Personal && len(values) == 1 {
			if own = table.personal[signature+"\n"+values[0]]; own != nil {
				shape = own
			}
		}
		if shape != nil && shape.Quick && now < t.trustedUntil && !p.OnlyShape {
			primary = shape.Origin + req.RequestURI + p.Suffix
			if use = t.specs[primary]; use == nil {
				e = t.entries[primary+shape.Variant]
			} else if shape.Private != "" && use.spec.Text == key.PrivateOnly {
				e = t.entries[primary+shape.Private]
			}
		}
		if e != nil {
			if len(shape.Encodings) == 0 {
				body = e.bodies[0]
			} else if body = e.brotli; body == nil || shape.Encodings[0] != "br" {
				body = choose(e, shape.Encodings)
			}
			if reply = body.reply; reply == nil || now >= reply.until {
				paged = body.data == nil && body.pageable && now < e.freshUntil && now < e.dropAt
				if !paged {
					reply = renewReply(t, p, e, body, now)
				}
			}
			if reply != nil {
				e.unreported++
				e.visited = true
				body.visited = true
				t.hits++
				t.hitBytes += body.Size
			} else if paged {
				// These are markUsed and Wants, less the calls that would change nothing.
				e.unreported++
				e.visited = true
				e.usedAt = now
				if !e.touched && (len(t.touched) < eagerTouches || now-e.touchedAt > touchMs) {
					touch(t, e)
				}
				if room = t.limits.Bytes - t.headBytes; t.odometer-body.readAt < room || t.bodyBytes+body.Size <= room {
					p.MayPromote = true
				} else {
					t.odometer += body.Size
					body.readAt = t.odometer
				}
			}
		}
		t.mu.Unlock()

		if reply == nil {
			p.Shape = shape
			p.Signature = signature
			p.Now = now
			if paged {
				if atomic.AddInt32(PagesUnderWay, 1) <= PageReaders {
					p.Entry = e
					p.Body = body
					Pages <- p
					continue
				}
				atomic.AddInt32(PagesUnderWay, -1)
			}
		} else if header = p.Response; len(header) > 1 || len(header["Vary"]) > 0 {
			// Traefik itself leaves a placeholder for Content-Type. Anything more is an earlier middleware's.
			mergeReply(p, reply)
		} else {
			fields = reply.values
			for i, name := range reply.names {
				header[name] = fields[i]
			}
			p.Data = reply.data
		}
		close(p.Done)
	}
}

// replaceProber runs only after a panic.
func replaceProber(p *Probe) {
	startProber()
	p.Shape = &Shape{}
	close(p.Done)
}
