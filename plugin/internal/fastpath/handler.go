package fastpath

import (
	"net/http"
	"os"
	"time"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/deliver"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/fetch"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/host"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/memory"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/storage"
)

// The values of Mode.
const (
	Off    = "off"
	Forced = "force" // every hit that can be repeated goes this way, from the first on
)

var (
	// Mode comes from Traefik's environment. It is for tests, and for ruling the fast path out as the cause of a fault.
	Mode = os.Getenv("LSCACHE_FAST_PATH")

	compiled = isCompiled()
)

func isCompiled() bool {
	return host.BuildKind() == "compiled"
}

// Route is what the fast path needs of one router's engine.
type Route struct {
	Table   *Table
	Backend *fetch.Backend

	// Prepare gets a lookup first, if the reader is selective or the request's length is unknown. It does
	// what a standing loop must not wait for.
	Prepare func(p *Lookup)
	// Serve takes the long way for a request that the fast path cannot answer.
	Serve func(rw http.ResponseWriter, p *Lookup)
	// Adopt returns the fetch that the engine would have made for a fast pass. Finish takes over when its call has ended.
	Adopt func(rw http.ResponseWriter, p *Lookup, askedAt time.Time) (*fetch.Fetch, func(ended int))
	// Count records a fast pass.
	Count func(req *http.Request, outcome *deliver.Outcome, status int, waited time.Duration)
	// NoteHit may be nil.
	NoteHit func(req *http.Request, entry *memory.Entry)
}

// Handler returns the router's front door. It is a function value, which is cheaper for Traefik to call than
// an interpreted method, and has few expressions, since every request pays for each.
func Handler(route *Route) http.HandlerFunc {
	if compiled || Mode == Off {
		return func(rw http.ResponseWriter, req *http.Request) { serveHere(route, rw, req) }
	}
	table, selective, prepare, atOnce := route.Table, route.Table.reader.Selective, route.Prepare, http.StatusOK
	if route.NoteHit != nil {
		atOnce = -1
	}
	return http.HandlerFunc(func(rw http.ResponseWriter, req *http.Request) {
		p := new(Lookup) // the interpreter makes a literal three times over
		p.table = table
		p.Request = req
		p.header = rw.Header()
		p.done = make(chan struct{})
		if selective || req.ContentLength < 0 {
			prepare(p)
		}
		lookupQueue <- p
		<-p.done
		if p.status == atOnce {
			_, _ = rw.Write(p.data)
			if p.buffer != nil {
				storage.Recycle(p.buffer)
			}
		} else {
			answer(route, rw, p)
		}
	})
}

func serveHere(route *Route, rw http.ResponseWriter, req *http.Request) {
	p := &Lookup{table: route.Table, Request: req, header: rw.Header()}
	route.Prepare(p)
	if Mode == Off {
		p.looked = true
		p.Now = host.Now()
	}
	answer(route, rw, p)
}

// lookUp completes a lookup in the way that the router's handler would.
func lookUp(p *Lookup) {
	if !compiled {
		p.done = make(chan struct{})
		lookupQueue <- p
		<-p.done
	}
	if !p.looked {
		lookHere(p)
	}
}

func answer(route *Route, rw http.ResponseWriter, p *Lookup) {
	if !p.looked {
		lookHere(p)
	}
	if p.head == nil {
		forward(route, rw, p)
		return
	}
	if route.NoteHit != nil {
		route.NoteHit(p.Request, p.entry)
	}
	send(rw, p)
}

func send(rw http.ResponseWriter, p *Lookup) {
	if p.status != 0 {
		deliver.Finish(rw, p.status, p.data)
	} else {
		deliver.Send(rw, p.head, deliver.HitMember(p.inMemory), p.age, p.data)
	}
	if p.buffer != nil {
		storage.Recycle(p.buffer)
	}
}

func forward(route *Route, rw http.ResponseWriter, p *Lookup) {
	switch {
	case p.Request.Context().Value(route.Backend.Cache.CallKey) != nil:
		route.Backend.Next.ServeHTTP(rw, p.Request) // a middleware that is listed twice would wait for its own fetch
	case p.Unknown != "" && mayPassFast(route, p):
		passFast(route, rw, p)
	default:
		if p.Profile == nil {
			learnProfile(p)
		}
		route.Serve(rw, p)
	}
}
