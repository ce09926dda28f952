// Package fastpath holds all that exists only because the plugin is interpreted. It has no rule of its own:
// it remembers what the engine has worked out for one request, and repeats that for requests that are
// the same in all that the engine declares it reads. The engine works without it.
//
// The interpreter allocates every expression of a function at each call, but a loop pays for its expressions
// once. So lookups and small reads from disk are standing loops on goroutines of their own, and the
// hand-over costs less than one call would. The compiled build calls the same functions for one turn.
package fastpath

import (
	"bytes"
	"math"
	"net/http"
	"runtime"
	"sort"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/deliver"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/host"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/memory"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/request"
)

// Lookup is one request's search for a prebuilt response. The engine gets those that have found none.
type Lookup struct {
	Request   *http.Request
	Selection *request.Selection // nil unless the reader is selective
	Profile   *request.Profile   // nil if the signature is new
	Now       int64
	// Unknown is the lock name of a plain GET of which the memory tier knows nothing, and else empty. It is
	// that of the URL as it is spelt.
	Unknown string

	table  *Table
	header http.Header // the response's; may be nil
	done   chan struct{}
	looked bool

	// What a hit has found. It has been counted if head is set.
	head     *memory.Head
	entry    *memory.Entry
	status   int     // not 0: header has been given all the response's fields
	data     []byte  // the part of the body that the head announces
	buffer   *[]byte // holds data from the disk, and is recycled once that is sent
	inMemory bool    // these two are for a header that had fields already
	age      []string
	body     *memory.Body // set if it has yet to be read from disk
	promotes bool         // it is then to stay in memory

	// Where the lookup has looked.
	unsigned                           map[string]bool
	signature, key, form, spec, inputs string
}

var (
	lookupQueue  = make(chan *Lookup, 256)
	loopsStarted sync.Once
)

// startLoops starts few for lookups: one takes a tenth of a hit's time, and more would only go cold.
func startLoops() {
	for cores := runtime.GOMAXPROCS(0); cores > 0; cores -= 4 {
		startLookupLoop()
	}
	for i := 0; i < maxDiskReads; i++ {
		startDiskLoop()
	}
}

func startLookupLoop() {
	host.Go(func() { look(nil, lookupQueue) })
}

// lookHere completes a lookup on the visitor's own goroutine.
func lookHere(p *Lookup) {
	look(p, nil)
	if p.body != nil {
		readDisk(p, nil)
	}
}

// look completes p or, without end, the lookups of a queue. It declares its variables up front, because :=
// and range allocate each time. No loop in it may be as long as a client likes, since all requests wait for it.
func look(p *Lookup, queue chan *Lookup) {
	var (
		req             *http.Request
		table           *Table
		t               *memory.Tier
		header          http.Header
		values          []string
		unsigned        map[string]bool
		signature, form string
		primary         string
		profile         *request.Profile
		use             *memory.SpecUse
		e               *memory.Entry
		body            *memory.Body
		known           *memory.Prebuilt
		head            *memory.Head
		i               int
		lists           [][]string
		placeholder     bool
		now             int64
	)
	text := texts.Get().(*bytes.Buffer)
	locked := false
	defer func() { endLook(p, queue, text, locked) }()
	for standing := queue != nil; standing || !p.looked; {
		if standing {
			p = <-queue
		}
		p.looked = true
		req = p.Request
		header = req.Header
		table = p.table
		t = table.tier
		now = host.Now()
		if len(header) > request.MaxHeaders {
			if p.Now = now; standing {
				close(p.done)
			}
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
			for i = 1; i < len(readApart); i++ {
				if values = header[readApart[i]]; len(values) == 1 {
					form += "\n:" + values[0]
				} else if form += "\n"; len(values) > 0 {
					form += ":" + strings.Join(values, "\r")
				}
			}
		}

		p.form = form
		e = nil
		head = nil
		// A standing loop serves every middleware, so it does not wait for one's lock. The visitor does.
		if !standing {
			t.Mu.Lock()
		} else if !t.Mu.TryLock() {
			p.looked = false
			close(p.done)
			continue
		}
		locked = true
		unsigned = table.unsigned
		_ = header.WriteSubset(text, unsigned)
		signature += "\n\n" + string(text.Next(math.MaxInt32))
		if profile = table.profiles[signature]; profile != nil && profile.Plain && now < t.TrustedUntil {
			if primary = profile.Origin + req.RequestURI; p.Selection != nil {
				if primary += p.Selection.Suffix; !p.Selection.Plain {
					primary = ""
				}
			}
			if use = t.Specs[primary]; use == nil {
				e = t.Entries[primary+profile.Variant]
			} else if !use.Spec.ReadsLogin || !request.HasLogin(req) {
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
			if t.Followed != nil && e != nil && memory.IsFollowed(t, e, req.Host) {
				e = nil
				p.key = ""
			}
		}
		if e != nil && now < e.FreshUntil && now < e.DropAt && now >= e.Meta.BornAt {
			if len(profile.Encodings) == 0 || (form != req.Method && len(header["Range"]) > 0) {
				body = e.Bodies[0]
			} else if body = e.Brotli; body == nil || profile.Encodings[0] != "br" {
				body = memory.Choose(e, profile.Encodings)
			}
			if !e.Literal {
				form += "\n" + profile.Audience
			}
			for i = 0; i < len(body.Prebuilt); i++ {
				if known = body.Prebuilt[i]; known.Form == form && known.Table == table.number && (e.Literal || useParts(t, known.Parts, now)) {
					head = known.Head
					break
				}
			}
		}
		if head != nil {
			if body.Data != nil {
				t.Hits.Memory++
				t.Hits.MemoryBytes += head.Length
			} else if head.Length == 0 {
				t.Hits.Disk++
			} else if body.Size > maxDiskRead {
				head = nil
			} else if atomic.AddInt32(diskReads, 1) > maxDiskReads {
				atomic.AddInt32(diskReads, -1)
				head = nil
			} else {
				t.Hits.Disk++
				t.Hits.DiskBytes += head.Length
				p.body = body
				p.promotes = head.Length == body.Size && memory.WantsLocked(t, e, body)
			}
		}
		if head != nil {
			known.Site.Count++
			if now < e.MarkAt {
				e.Unreported++
				e.Visited = true
				body.Visited = true
			} else {
				memory.MarkUsed(t, e, body, now)
			}
			if (now-head.BornAt)/1000 != known.Seconds {
				if known.Names == nil {
					buildHeader(known, body)
				}
				known.Seconds = (now - head.BornAt) / 1000
				known.Values[0] = memory.Age(head, now)
			}
			p.entry = e
			p.head = head
			p.data = known.Data
			header = p.header
			// Traefik itself leaves a placeholder for Content-Type. Anything else is an earlier middleware's.
			if _, placeholder = header["Content-Type"]; placeholder && len(header) == 1 {
				values = known.Names
				lists = known.Values
				for i = len(values); i > 0; {
					i--
					header[values[i]] = lists[i]
				}
				p.status = head.Status
			} else {
				p.inMemory = body.Data != nil
				p.age = known.Values[0]
			}
			locked = false
			t.Mu.Unlock()
			if !standing {
				return
			} else if p.body == nil {
				close(p.done)
			} else {
				diskQueue <- p
			}
			continue
		}
		locked = false
		t.Mu.Unlock()

		p.Now = now
		p.unsigned = unsigned
		p.Profile = profile
		p.signature = signature
		if e == nil && use == nil && p.key != "" && form == http.MethodGet {
			p.Unknown = p.key + profile.Variant
		}
		if text.Cap() > maxTableBytes {
			text = new(bytes.Buffer)
		}
		if standing {
			close(p.done)
		}
	}
}

var texts = &sync.Pool{New: func() interface{} { return new(bytes.Buffer) }}

// endLook sees to it that a panic leaves no lock held, no visitor waiting and no loop missing.
func endLook(p *Lookup, queue chan *Lookup, text *bytes.Buffer, locked bool) {
	if locked {
		p.table.tier.Mu.Unlock()
	}
	if queue == nil {
		text.Reset()
		texts.Put(text)
		return
	}
	startLookupLoop()
	p.head = nil
	p.status = 0
	p.Now = host.Now()
	close(p.done)
}

// useParts reports whether the same entries are still found for a page's includes. It needs the lock.
func useParts(t *memory.Tier, parts []*memory.Fragment, now int64) bool {
	for _, p := range parts {
		e, use := t.Entries[p.Name], t.Specs[p.Key]
		if e == nil || e.Serial != p.Serial || (use == nil) != (p.Spec == nil) || (use != nil && use.Spec.Text != p.Spec.Text) || !memory.UseFragment(t, e, now) {
			return false
		}
	}
	t.Hits.Fragments += int64(len(parts))
	return true
}

// buildHeader needs the tier's lock.
func buildHeader(known *memory.Prebuilt, body *memory.Body) {
	header := deliver.HitHeader(known.Head, body.Data != nil)
	delete(header, "Age")
	names := append(make([]string, 0, 1+len(header)), "Age")
	for name := range header {
		names = append(names, name)
	}
	sort.Strings(names[1:])
	known.Names = names
	known.Values = make([][]string, len(names))
	for i, name := range names {
		known.Values[i] = header[name]
	}
	if known.Data == nil && body.Data != nil {
		known.Data = memory.Part(known.Head, body.Data)
	}
}
