package fetch

import (
	"errors"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/deliver"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/esi"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/fill"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/lease"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/memory"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/policy"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/storage"
	"github.com/traefik-lscache/traefik-lscache/plugin/reason"
)

// This file takes in a body that does not go straight to the visitor: one that is stored, one that a
// detached call hands over, or an ESI template.

var errTemplateTooLarge = errors.New("the page is larger than esi.maxSize")

// intake is one body on its way in. It belongs to the goroutine that calls the backend, or to the
// decoder's until that is closed.
type intake struct {
	fetch     *Fetch
	response  *Response
	writer    *storage.Writer // nil if the body is for its own visitor alone
	placement *Placement      // set with the writer
	decode    bool
	size      int64 // that the body will have once it is in, or -1

	decoder  *fill.Decoder
	buffer   *fill.Buffer
	template []byte
	received int64
	givenUp  bool
}

func newIntake(f *Fetch, response *Response, decode bool) *intake {
	in := new(intake)
	in.fetch = f
	in.response = response
	in.decode = decode
	if HasBody(response) {
		if in.size = policy.Length(response.Header); decode && in.size != 0 {
			in.size = -1
		}
	}
	return in
}

// stream lets the visitor and the waiters read the body while it comes. It completes the visitor's
// source. idle, which may be nil, is called if the last reader leaves early.
func stream(in *intake, visitor *storage.Source, idle func()) *Sink {
	keep := int64(0)
	if in.writer != nil {
		keep = keepLimit(in.fetch.Backend.Settings, in.writer)
	}
	if in.writer != nil && in.placement.Overtaken {
		keep = fill.Window // there is no store for a waiter to read the start from
	}
	in.buffer = fill.NewBuffer(in.size, keep)
	in.buffer.OnIdle = idle
	holdBuffer(in.fetch.held, in.buffer)
	visitor.Buffer = in.buffer
	visitor.Hold = fill.Reserve(in.buffer)
	if in.writer != nil {
		in.buffer.OnOutgrown = func() { giveUp(in) }
		share(in, in.buffer)
	}
	return sinkOf(in, func(data []byte) error { return takeBytes(in, data) }, func(complete bool) { endStream(in, closeDecoder(in, complete)) })
}

func sinkOf(in *intake, write func(data []byte) error, end func(complete bool)) *Sink {
	if !in.decode || in.size == 0 {
		return &Sink{Write: write, End: end}
	}
	in.decoder = fill.NewDecoder(write)
	return &Sink{Write: func(data []byte) error { return in.decoder.Write(data) }, End: end}
}

func closeDecoder(in *intake, complete bool) bool {
	if in.decoder == nil {
		return complete
	}
	return in.decoder.Close() == nil && complete
}

// share begins to store the body, and lets the waiters read along.
func share(in *intake, buffer *fill.Buffer) {
	f, w, p := in.fetch, in.writer, in.placement
	c := f.Backend.Cache
	w.Buffer = buffer
	if p.Overtaken {
		in.givenUp = true
		c.Release(f.held.fence, spendClaim(f.held), false)
	} else {
		storage.Count(c, "fill", "", "", 0, nil)
		w.Claim = spendClaim(f.held)
		storage.Begin(c, w)
	}
	offer := new(Offer)
	offer.Entry = storage.Pending(w)
	offer.Buffer = buffer
	if f.Request != f.Visitor || storage.Suits(f.Visitor, offer.Entry) {
		learn(f, p, !p.Own && !p.Verdict.Private)
	} else {
		// It is filed under a label that its own request lacks, so the next one will miss too.
		markHitForMiss(f, f.askedAt)
	}
	if p.Own {
		Release(f, Retry)
	} else {
		Share(f, offer)
	}
}

func takeBytes(in *intake, data []byte) error {
	in.received += int64(len(data))
	err := fill.Write(in.buffer, data)
	if in.writer != nil && err == nil && in.received > in.fetch.Backend.Settings.MaxObjectSize {
		giveUp(in)
	}
	return err
}

// giveUp stops storing a body that has proved too large. Its readers carry on.
func giveUp(in *intake) {
	f := in.fetch
	if !in.givenUp && lease.Holds(f.Backend.Cache.Link, f.Fence, in.writer.Meta.Subject) {
		markHitForMiss(f, f.askedAt)
	}
	in.givenUp = true
	fill.EndSpool(in.buffer)
	Release(f, Abandoned)
	freeFill(f.held)
}

// endStream leaves it to the fetch's close to let the readers finish, so that a visitor who has had
// the response finds it stored and the slots free.
func endStream(in *intake, complete bool) {
	if complete && in.writer != nil && in.buffer.Expected < 0 && HasLateTrailers(in.response) {
		giveUp(in)
	}
	whole := complete && fill.Seal(in.buffer)
	if whole && in.writer != nil && !in.givenUp {
		storage.Commit(in.writer)
	}
	if !whole {
		fail(in)
	}
	closeHoldings(in.fetch.held, Abandoned)
}

func fail(in *intake) {
	f := in.fetch
	enter(f, stateError)
	Release(f, Failed)
	in.buffer.Break()
	if in.writer != nil {
		storage.Count(f.Backend.Cache, "fill-aborted", "", "", 0, nil)
		in.writer.Abandon()
	}
}

// collectTemplate takes an ESI page in whole, and only then answers.
func collectTemplate(in *intake, given *Answer) *Sink {
	write := func(data []byte) error {
		if in.received += int64(len(data)); in.received > in.fetch.Backend.Settings.ESI.MaxSize {
			return errTemplateTooLarge
		}
		in.template = append(in.template, data...)
		return nil
	}
	return sinkOf(in, write, func(complete bool) { endTemplate(in, given, closeDecoder(in, complete)) })
}

// endTemplate stores the page without its inline blocks, which only its own visitor may see.
func endTemplate(in *intake, given *Answer, complete bool) {
	f, s := in.fetch, in.fetch.Backend.Settings
	if !complete || (in.size >= 0 && in.size != in.received) || in.received > s.ESI.MaxSize || (!in.decode && policy.Coding(in.response.Header) != "") {
		failTemplate(in, given)
		return
	}
	template := esi.Parse(in.template)
	if f.Request != f.Visitor && esi.HasInlines(template) {
		// The blocks were made for the guest. The visitor gets the page as a hit would have it.
		in.template = template.Stored()
		template = esi.Parse(in.template)
	}
	document := memory.DocumentOf(given.Source.Copy.Entry, in.template, template)
	if isShared(in) && f.Request.Visitor.Cookies != "" && policy.PersonalTemplate(s, template.Stored()) {
		closeHoldings(f.held, GiveUp)
		in.writer = nil
		document.Private = true
		given.Outcome = refusedOutcome(f, reason.PersonalText, nil)
	}
	if esi.HasInlines(template) {
		keepSupplied(in, template)
	}
	if in.writer != nil {
		buffer := sealed(template.Stored())
		holdBuffer(f.held, buffer)
		if share(in, buffer); !in.givenUp {
			storage.Commit(in.writer)
		}
	}
	closeHoldings(f.held, Abandoned)
	given.Source.Copy.Document = document
	answerWith(f, given)
}

func failTemplate(in *intake, given *Answer) {
	f := in.fetch
	enter(f, stateError)
	if in.writer != nil {
		storage.Count(f.Backend.Cache, "fill-aborted", "", "", 0, nil)
	}
	closeHoldings(f.held, GiveUp)
	answerWith(f, &Answer{Outcome: &deliver.Outcome{Result: deliver.Refused, Forward: given.Outcome.Forward, Reason: reason.ESIFailed}})
}
