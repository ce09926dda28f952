// Package reply is the only code that writes a backend's response, stored or not, to a visitor. It
// applies the visitor's conditions, range and coding, and says how the response came about.
package reply

import (
	"net/http"
	"strconv"
	"text/template"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/memory"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/request"
)

// WriteHead is the point of no return. It always writes the status, which some middlewares need.
func WriteHead(rw http.ResponseWriter, head *memory.Ready, member []string, now int64) {
	header := rw.Header()
	// Traefik itself leaves a placeholder for Content-Type. Anything else is an earlier middleware's.
	if _, placeholder := header["Content-Type"]; len(header) == 0 || (len(header) == 1 && placeholder) {
		for _, field := range head.Fields {
			header[field.Name] = field.Values
		}
	} else {
		addFields(header, head.Fields)
	}
	for _, field := range head.Own {
		header[field.Name] = field.Values
	}
	if head.BornAt > now {
		now = head.BornAt
	}
	if head.BornAt != 0 {
		header["Age"] = []string{strconv.FormatInt((now-head.BornAt)/1000, 10)}
	}
	// The cache nearest to the client comes last (RFC 9211, 2).
	if header[cacheStatus] == nil {
		header[cacheStatus] = member
	} else {
		add(header, cacheStatus, member)
	}
	rw.WriteHeader(head.Status)
}

func addFields(header http.Header, fields []memory.Field) {
	for _, field := range fields {
		if len(header[field.Name]) == 0 {
			header[field.Name] = field.Values
		} else {
			add(header, field.Name, field.Values)
		}
	}
}

func addHeader(header, more http.Header) {
	for name, values := range more {
		if len(header[name]) == 0 {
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

// Send writes a response whose whole body, in data, is at hand.
func Send(rw http.ResponseWriter, head *memory.Ready, member []string, now int64, data []byte) {
	WriteHead(rw, head, member, now)
	if head.Length > 0 {
		_, _ = rw.Write(data[head.Offset : head.Offset+head.Length]) // a client that has left needs nothing more
	}
}

// WriteHeader is WriteHead for a response that goes out as it is, whatever the visitor's conditions
// and range. entry is the one that it was made from, or nil.
func WriteHeader(rw http.ResponseWriter, r *request.Request, status int, header http.Header, entry *memory.Entry, o *Outcome, now int64) {
	addHeader(rw.Header(), header)
	WriteHead(rw, labelled(r, entry, o, status), Member(o, status), now)
}

// Fail answers in the place of a response that cannot be had. header and entry may be nil.
func Fail(rw http.ResponseWriter, r *request.Request, status int, text string, header http.Header, entry *memory.Entry, o *Outcome) {
	head := labelled(r, entry, o, status)
	head.BornAt = 0
	head.Length = int64(len(text) + 1)
	set(head, "Cache-Control", "no-store")
	set(head, "Content-Type", "text/plain; charset=utf-8")
	set(head, "X-Content-Type-Options", "nosniff")
	addHeader(rw.Header(), header)
	Send(rw, head, Member(o, status), 0, []byte(text+"\n"))
}

// Abort cuts the client's connection. Raised here, the panic would lose its identity and be logged
// with a stack, so compiled code raises it.
func Abort() {
	template.Must(nil, http.ErrAbortHandler)
}
