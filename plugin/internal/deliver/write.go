// Package deliver is the only code that writes a backend's response, stored or not, to a visitor. It
// applies the visitor's conditions, range and coding, and says how the response came about.
package deliver

import (
	"net/http"
	"text/template"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/memory"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/request"
)

// Send is the point of no return. It writes a head, and then data, which is all or none of the body.
// age may be nil. It always writes the status, which middlewares with a header map of their own need.
func Send(rw http.ResponseWriter, head *memory.Head, member, age []string, data []byte) {
	describe(rw.Header(), head, member, age)
	Finish(rw, head.Status, data)
}

// Finish is Send for a response whose header has been filled in already.
func Finish(rw http.ResponseWriter, status int, data []byte) {
	rw.WriteHeader(status)
	if data != nil {
		_, _ = rw.Write(data) // a client that has left needs nothing more
	}
}

func describe(header http.Header, head *memory.Head, member, age []string) {
	if head.Fields != nil {
		addFields(header, head.Fields)
	}
	for _, field := range head.Overrides {
		header[field.Name] = field.Values
	}
	if age != nil {
		header["Age"] = age
	}
	// The cache nearest to the client comes last (RFC 9211, 2).
	header[cacheStatus] = append(header[cacheStatus], member...)
}

func addFields(header http.Header, fields []memory.Field) {
	for _, field := range fields {
		if header[field.Name] == nil {
			header[field.Name] = field.Values
		} else {
			add(header, field.Name, field.Values)
		}
	}
}

func addHeader(header, more http.Header) {
	for name, values := range more {
		if header[name] == nil {
			header[name] = values
		} else {
			add(header, name, values)
		}
	}
}

// add keeps what is there, as Traefik's proxy does with a backend's headers.
func add(header http.Header, name string, values []string) {
	earlier := header[name]
	header[name] = append(earlier[:len(earlier):len(earlier)], values...)
}

// WriteHeader is Send for a head that goes out as it is, whatever the visitor's conditions and range.
func WriteHeader(rw http.ResponseWriter, header http.Header, label *memory.Head, member []string) {
	outgoing := rw.Header()
	addHeader(outgoing, header)
	describe(outgoing, label, member, nil)
	rw.WriteHeader(label.Status)
}

// Fail answers in the place of a response that cannot be had. header and entry may be nil.
func Fail(rw http.ResponseWriter, r *request.Request, status int, text string, header http.Header, entry *memory.Entry, o *Outcome) {
	head := Label(r, entry, o, status)
	set(head, "Cache-Control", "no-store")
	set(head, "Content-Type", "text/plain; charset=utf-8")
	set(head, "X-Content-Type-Options", "nosniff")
	addHeader(rw.Header(), header)
	Send(rw, head, Member(o, status), nil, []byte(text+"\n"))
}

// Abort cuts the client's connection. Raised here, the panic would lose its identity and be logged
// with a stack, so compiled code raises it.
func Abort() {
	template.Must(nil, http.ErrAbortHandler)
}

// HitHeader returns the header that Send makes of a hit, but for its Age, where no other middleware has set any.
func HitHeader(head *memory.Head, inMemory bool) http.Header {
	header := http.Header{}
	describe(header, head, HitMember(inMemory), nil)
	for name, values := range header {
		header[name] = values[:len(values):len(values)] // responses will share them
	}
	return header
}
