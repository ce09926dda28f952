package fetch

import (
	"errors"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/esi"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/fill"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/lease"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/memory"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/policy"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/request"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/storage"
)

// This file takes a backend's body that does not go straight to the client: one that is stored,
// one that a detached call hands over, or an ESI template.

var errTemplateTooLarge = errors.New("the page is larger than esi.maxSize")

// Intake is one body on its way in. The caller sets the exported fields. The rest belong to the
// goroutine that calls the backend, or to the decoder's until that is closed.
type Intake struct {
	Question *Question
	Response *Response
	Writer   *storage.Writer // nil if nothing is stored; else it has a slot of maxFills
	Decode   bool
	Size     int64 // what Expected returns
	// Personal is set if a template has proved to be its visitor's, and has not been stored.
	Personal bool

	decoder  *fill.Decoder
	buffer   *fill.Buffer
	template []byte
	size     int64
	givenUp  bool
	slotFree bool
}

// Expected returns the length that the body will have once it is in, or -1.
func Expected(response *Response, decode bool) int64 {
	if !HasBody(response) {
		return 0
	}
	length := policy.Length(response.Header)
	if decode && length != 0 {
		return -1
	}
	return length
}

// Stream lets the client and those who wait read the body while it comes. It completes the client's
// source. idle, which may be nil, is called if the last reader leaves early.
func Stream(in *Intake, client *storage.Source, idle func()) *Sink {
	keep := int64(0)
	if in.Writer != nil {
		keep = KeepLimit(in.Question.Request.Reader.Settings, in.Writer)
	}
	in.buffer = fill.NewBuffer(in.Size, keep)
	in.buffer.OnIdle = idle
	client.Buffer = in.buffer
	client.Hold = fill.Reserve(in.buffer)
	if in.Writer != nil {
		in.buffer.OnOutgrown = func() { giveUp(in) }
		share(in, in.buffer)
	}
	return sinkOf(in, func(data []byte) error { return takeBytes(in, data) }, func(complete bool) { endStream(in, closeDecoder(in, complete)) })
}

func sinkOf(in *Intake, write func(data []byte) error, end func(complete bool)) *Sink {
	if !in.Decode || in.Size == 0 {
		return &Sink{Write: write, End: end}
	}
	in.decoder = fill.NewDecoder(write)
	return &Sink{Write: func(data []byte) error { return in.decoder.Write(data) }, End: end}
}

func closeDecoder(in *Intake, complete bool) bool {
	if in.decoder == nil {
		return complete
	}
	return in.decoder.Close() == nil && complete
}

// share begins to store the body, and lets the waiters read along.
func share(in *Intake, buffer *fill.Buffer) {
	q, a := in.Question, in.Question.Attempt
	storage.Count(a.Cache, "fill", "", "", 0, nil)
	in.Writer.Buffer = buffer
	storage.Begin(a.Cache, in.Writer)
	entry := storage.Pending(in.Writer)
	if memory.Suits(q.Request, entry) {
		storage.MarkStorable(a)
	} else {
		// It is filed under a label that its own request lacks, so the next one will miss too.
		storage.MarkPass(a, q.AskedAt)
	}
	storage.Share(a, &storage.Offer{Entry: entry, Buffer: buffer})
}

func takeBytes(in *Intake, data []byte) error {
	in.size += int64(len(data))
	err := fill.Write(in.buffer, data)
	if in.Writer != nil && err == nil && in.size > in.Question.Request.Reader.Settings.MaxObjectSize {
		giveUp(in)
	}
	return err
}

// giveUp stops storing a body that has proved too large. Its readers carry on.
func giveUp(in *Intake) {
	a := in.Question.Attempt
	if in.givenUp {
		return
	}
	in.givenUp = true
	fill.EndSpool(in.buffer)
	if lease.Holds(a.Cache.Link, a.Fence, in.Writer.Meta.Subject) {
		storage.MarkPass(a, in.Question.AskedAt)
	}
	storage.End(a.Cache, a.Flight)
	freeSlot(in)
}

func freeSlot(in *Intake) {
	if in.Writer != nil && !in.slotFree {
		in.slotFree = true
		in.Question.Attempt.Cache.Fills.Free()
	}
}

func endStream(in *Intake, complete bool) {
	defer freeSlot(in)
	if complete && in.Writer != nil && in.buffer.Expected < 0 && HasLateTrailers(in.Response) {
		giveUp(in)
	}
	if !complete || !fill.Seal(in.buffer) {
		fail(in)
		return
	}
	if in.Writer != nil {
		commit(in)
	}
	fill.Release(in.buffer)
}

func commit(in *Intake) {
	if !in.givenUp {
		storage.Commit(in.Writer)
	}
	a := in.Question.Attempt
	storage.End(a.Cache, a.Flight)
}

func fail(in *Intake) {
	if in.Writer == nil {
		in.buffer.Break()
		return
	}
	a := in.Question.Attempt
	storage.End(a.Cache, a.Flight)
	storage.Count(a.Cache, "fill-aborted", "", "", 0, nil)
	in.buffer.Break()
	in.Writer.Abandon()
}

// Template collects an ESI page whole. done gets its bytes and their parsed form, which is nil if the
// page cannot be read.
func Template(in *Intake, done func(data []byte, template *esi.Template)) *Sink {
	write := func(data []byte) error {
		if in.size += int64(len(data)); in.size > in.Question.Request.Reader.Settings.ESI.MaxSize {
			return errTemplateTooLarge
		}
		in.template = append(in.template, data...)
		return nil
	}
	return sinkOf(in, write, func(complete bool) {
		template := endTemplate(in, closeDecoder(in, complete))
		done(in.template, template)
	})
}

// endTemplate stores the page without its inline blocks, which only its own client may see.
func endTemplate(in *Intake, complete bool) *esi.Template {
	defer freeSlot(in)
	expected, limit := in.Size, in.Question.Request.Reader.Settings.ESI.MaxSize
	if !complete || (expected >= 0 && expected != in.size) || in.size > limit || (!in.Decode && policy.Coding(in.Response.Header) != "") {
		if in.Writer != nil {
			storage.Dismiss(in.Question.Attempt)
			storage.Count(in.Question.Attempt.Cache, "fill-aborted", "", "", 0, nil)
		}
		return nil
	}
	template := esi.Parse(in.template)
	r := in.Question.Request
	if isShared(in) && request.SessionOf(r.Visitor) != "" && policy.PersonalTemplate(r.Reader.Settings, template.Stored()) {
		freeSlot(in)
		storage.Dismiss(in.Question.Attempt)
		in.Writer = nil
		in.Personal = true
	}
	if esi.HasInlines(template) {
		keepSupplied(in, template)
	}
	if in.Writer != nil {
		buffer := sealed(template.Stored())
		share(in, buffer)
		commit(in)
		fill.Release(buffer)
	}
	return template
}
