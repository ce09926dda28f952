package memory

import (
	"bytes"
	"math"
	"net/http"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/host"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/request"
)

// This file is the one shortcut past the engine: a look-up of ready responses. It has no rule of its
// own. It finds only what Teach has filed for a request with the same signature, key and form, and
// copies only the header that package reply has made of that.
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
	Header    http.Header        // the response's; may be nil
	Done      chan struct{}

	Profile *request.Profile // nil if the signature is new
	Now     int64

	Ready  *Head   // not nil: a hit is counted, and this is its head
	Entry  *Entry  // of Ready
	Status int     // not 0: Header has been given all the response's fields
	Data   []byte  // the part of the body that Ready takes
	Buffer *[]byte // holds Data from the disk, and goes to stream.Recycle once that is sent

	// Set for a hit whose Header had fields already.
	InMemory bool
	Age      []string

	// Unknown is the flight name of a plain GET of which the tier knows nothing, and else empty. It is
	// that of the URL as it is spelt.
	Unknown string

	// Set for Pages.
	Body     *Body
	Promotes bool // the body is to stay in memory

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
	host.Go(func() { answerProbes() })
}

// answerProbes declares its variables up front, because := and range allocate each time. No loop in it may be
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
		use             *SpecUse
		e               *Entry
		body            *Body
		known           *readyFor
		ready           *Head
		i               int
		lists           [][]string
		placeholder     bool
		now             int64
	)
	text := new(bytes.Buffer)
	defer func() { replaceProber(p) }()
	for {
		p = <-Probes
		req = p.Request
		header = req.Header
		table = p.Table
		t = table.tier
		now = host.Now()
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
			for i = 0; i < len(table.stems); i++ {
				if len(values) > 1 || strings.Contains(values[0], table.stems[i]) {
					signature += "\ncookies " + strings.Join(values, "; ")
					break
				}
			}
		}
		if len(header["If-None-Match"])+len(header["If-Modified-Since"])+len(header["Range"]) > 0 {
			for i = 1; i < len(probedHeaders); i++ {
				if values = header[probedHeaders[i]]; len(values) == 1 {
					form += "\n:" + values[0]
				} else if form += "\n"; len(values) > 0 {
					form += ":" + strings.Join(values, "\r")
				}
			}
		}

		e = nil
		ready = nil
		t.Mu.Lock()
		unsigned = table.unsigned
		_ = header.WriteSubset(text, unsigned)
		signature += "\n\n" + string(text.Next(math.MaxInt32))
		if profile = table.profiles[signature]; profile != nil && profile.Plain && now < t.TrustedUntil && !t.followed {
			if primary = profile.Origin + req.RequestURI; p.Selection != nil {
				if primary += p.Selection.Suffix; !p.Selection.Plain {
					primary = ""
				}
			}
			if use = t.Specs[primary]; use == nil {
				e = t.Entries[primary+profile.Variant]
			} else if !use.Spec.Private || !request.HasLogin(req) {
				p.spec = use.Spec.Text
				p.inputs = signature + p.spec
				for i = 0; i < len(use.Spec.Inputs); i++ {
					if values = header[use.Spec.Inputs[i]]; len(values) == 1 {
						p.inputs += "\n:" + values[0]
					} else if p.inputs += "\n"; len(values) > 0 {
						p.inputs += ":" + strings.Join(values, "\r")
					}
				}
				values = table.variants[p.inputs]
				for i = 0; e == nil && i < len(values); i++ {
					e = t.Entries[primary+values[i]]
				}
			}
			p.key = primary
		}
		if e != nil && now < e.FreshUntil && now < e.DropAt && now >= e.Meta.BornAt {
			if len(profile.Encodings) == 0 || (form != req.Method && len(header["Range"]) > 0) {
				body = e.Bodies[0]
			} else if body = e.Brotli; body == nil || profile.Encodings[0] != "br" {
				body = Choose(e, profile.Encodings)
			}
			for i = 0; i < len(body.ready); i++ {
				if known = body.ready[i]; known.form == form && known.table == table.number {
					ready = known.response
					break
				}
			}
			if ready == nil && body.pages != nil {
				if known = findPage(table, body, form+"\n"+profile.Audience, now); known != nil {
					ready = known.response
				}
			}
		}
		if ready != nil {
			if body.Data != nil {
				t.Hits.Memory++
				t.Hits.MemoryBytes += ready.Length
			} else if ready.Length == 0 {
				t.Hits.Disk++
			} else if body.Size > MaxPage {
				ready = nil
			} else if atomic.AddInt32(PagesUnderWay, 1) > PageReaders {
				atomic.AddInt32(PagesUnderWay, -1)
				ready = nil
			} else {
				t.Hits.Disk++
				t.Hits.DiskBytes += ready.Length
				p.Body = body
				p.Promotes = ready.Length == body.Size && WantsLocked(t, e, body)
			}
		}
		if ready != nil {
			ready.site.Count++
			if now < e.MarkAt {
				e.Unreported++
				e.Visited = true
				body.Visited = true
			} else {
				MarkUsed(t, e, body, now)
			}
			if (now-ready.BornAt)/1000 != known.seconds {
				if known.names == nil {
					rehearse(table, known, body)
				}
				known.seconds = (now - ready.BornAt) / 1000
				known.values[0] = Age(ready, now)
			}
			p.Entry = e
			p.Ready = ready
			p.Data = known.data
			header = p.Header
			// Traefik itself leaves a placeholder for Content-Type. Anything else is an earlier middleware's.
			if _, placeholder = header["Content-Type"]; placeholder && len(header) == 1 {
				values = known.names
				lists = known.values
				for i = len(values); i > 0; {
					i--
					header[values[i]] = lists[i]
				}
				p.Status = ready.Status
			} else {
				p.InMemory = body.Data != nil
				p.Age = known.values[0]
			}
			t.Mu.Unlock()
			if p.Body == nil {
				close(p.Done)
			} else {
				Pages <- p
			}
			continue
		}
		t.Mu.Unlock()

		p.Now = now
		p.unsigned = unsigned
		p.Profile = profile
		p.signature = signature
		p.form = form
		if e == nil && use == nil && p.key != "" && form == http.MethodGet {
			p.Unknown = p.key + profile.Variant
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

// Hits is what probes have found.
type Hits struct {
	Memory, MemoryBytes int64
	Disk, DiskBytes     int64
	Fragments           int64 // in the ESI pages among them
}

// TakeHits returns those since the last call.
func TakeHits(t *Tier) *Hits {
	t.Mu.Lock()
	defer t.Mu.Unlock()
	hits := t.Hits
	t.Hits = &Hits{}
	return hits
}
