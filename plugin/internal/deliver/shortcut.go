package deliver

import (
	"net/http"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/memory"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/storage"
)

// Route is what the shortcut needs of one router's engine.
type Route struct {
	Table *memory.Table
	// Prepare gets a probe first, if the route is Selective or the request's length is unknown.
	Prepare   func(p *memory.Probe)
	Selective bool
	// NoteHit may be nil.
	NoteHit func(p *memory.Probe)
	// Serve gets each request that has no ready response.
	Serve func(rw http.ResponseWriter, p *memory.Probe)
}

// Handler sends ready responses. It is a function value, which is cheaper for Traefik to call than an
// interpreted method, and has few expressions, since every request pays for each.
func Handler(route *Route) http.HandlerFunc {
	table, selective, prepare, atOnce := route.Table, route.Selective, route.Prepare, http.StatusOK
	if route.NoteHit != nil {
		atOnce = -1
	}
	table.Rehearse = rehearse
	return http.HandlerFunc(func(rw http.ResponseWriter, req *http.Request) {
		p := new(memory.Probe) // the interpreter makes a literal three times over
		p.Table = table
		p.Request = req
		p.Header = rw.Header()
		p.Done = make(chan struct{})
		if selective || req.ContentLength < 0 {
			prepare(p)
		}
		memory.Probes <- p
		<-p.Done
		if p.Status == atOnce {
			_, _ = rw.Write(p.Data)
			if p.Buffer != nil {
				storage.Recycle(p.Buffer)
			}
		} else {
			answer(route, rw, p)
		}
	})
}

func answer(route *Route, rw http.ResponseWriter, p *memory.Probe) {
	switch {
	case p.Ready == nil:
		route.Serve(rw, p)
	case p.Status != 0 && p.Buffer == nil && route.NoteHit == nil:
		finish(rw, p.Status, p.Data)
	default:
		sendReady(route, rw, p)
	}
}

func sendReady(route *Route, rw http.ResponseWriter, p *memory.Probe) {
	if route.NoteHit != nil {
		route.NoteHit(p)
	}
	if p.Status != 0 {
		finish(rw, p.Status, p.Data)
	} else {
		Send(rw, p.Ready, hitMember(p.InMemory), p.Age, p.Data)
	}
	if p.Buffer != nil {
		storage.Recycle(p.Buffer)
	}
}

// rehearse returns the header that Send makes of a hit, but for its Age, where no other
// middleware has set any.
func rehearse(head *memory.Head, inMemory bool) http.Header {
	header := http.Header{}
	describe(header, head, hitMember(inMemory), nil)
	for name, values := range header {
		header[name] = values[:len(values):len(values)] // responses will share them
	}
	return header
}
