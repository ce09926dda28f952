package engine

import (
	"errors"
	"math"
	"net/http"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/deliver"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/esi"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/fastpath"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/fetch"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/fill"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/memory"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/slice"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/storage"
	"github.com/traefik-lscache/traefik-lscache/plugin/reason"
)

// A range that starts this little ahead of a fill comes sooner from there than from a second request.
const nearAhead = 64 << 10

var (
	memoryHit = &deliver.Outcome{Result: deliver.Hit, Tier: "memory"}
	diskHit   = &deliver.Outcome{Result: deliver.Hit, Tier: "disk"}
)

func hit(t *transaction, c *memory.Copy, tier string) int {
	if t.request.Selection.Suffix != "" {
		recordAccess(t, c.Entry)
	}
	if c.Data == nil || (c.Entry.Meta.Slicing != nil && c.Entry.Backed) {
		tier = "disk"
	}
	a := new(fetch.Answer)
	a.Source = new(storage.Source)
	a.Source.Copy = c
	a.Outcome = diskHit
	if tier == "memory" {
		a.Outcome = memoryHit
	}
	t.answer = a
	return stateDeliver
}

func staleHit(t *transaction, c *memory.Copy) int {
	t.answer = &fetch.Answer{Source: &storage.Source{Copy: c}, Outcome: &deliver.Outcome{Result: deliver.Stale}}
	return stateDeliver
}

func deliverAnswer(t *transaction) int {
	dropFetch(t)
	if source := t.answer.Source; source == nil || t.rw == nil || source.Copy.Entry.Meta.ESI {
		return assemble(t)
	}
	return deliverBody(t)
}

func deliverBody(t *transaction) int {
	r, a := t.request, t.answer
	c := a.Source.Copy
	if storage.Coming(a.Source) || c.Entry.Meta.Slicing != nil {
		next := deliverComing(t)
		storage.LetGo(a.Source)
		return next
	}
	head := deliver.Compose(r, c, c.Body.Size, a.Outcome)
	if a.Outcome.Result == deliver.Hit && repeats(t, &fastpath.Hit{Request: r, Copy: c, Head: head}) {
		return stateDone
	}
	return send(t, head)
}

// repeats offers a hit to the fast path, and reports whether that has sent it too.
func repeats(t *transaction, hit *fastpath.Hit) bool {
	hit.FromAgent = t.answer.Outcome.Tier != "memory" && (hit.Copy.Data != nil || hit.Fragments != nil)
	if !fastpath.Remember(t.rw, t.lookup, hit) {
		return false
	}
	if t.router.settings.KeepWarm.Pages > 0 {
		noteUse(t.router, t.request.HTTP, hit.Copy.Entry)
	}
	return true
}

// deliverComing sends a body that comes at the backend's pace.
func deliverComing(t *transaction) int {
	r, a := t.request, t.answer
	c := a.Source.Copy
	size := memory.SizeOf(c.Entry, c.Body)
	if size < 0 && deliver.WantsRanges(r, c.Entry, a.Outcome) {
		if a.Source.Buffer == nil || !fillReaches(t, math.MaxInt64) || a.Source.Buffer.Length() < 0 {
			return passUnstored(t, reason.Range)
		}
		size = a.Source.Buffer.Length()
	}
	head := deliver.Compose(r, c, size, a.Outcome)
	if head.Partial != nil && storage.Coming(a.Source) && !withinReach(t, head) {
		return passUnstored(t, reason.Range)
	}
	return send(t, head)
}

// withinReach reports whether ranges are worth waiting for in a body that is still coming.
func withinReach(t *transaction, head *memory.Head) bool {
	outcome, furthest := t.answer.Outcome, int64(0)
	// An unstored body is read once, front to back.
	if len(head.Partial.Ranges) > 1 && deliver.FromBackend(outcome) && outcome.Result != deliver.Miss {
		return false
	}
	for _, part := range head.Partial.Ranges {
		if part.Start > furthest {
			furthest = part.Start
		}
	}
	return furthest < nearAhead || fillReaches(t, furthest-nearAhead)
}

func fillReaches(t *transaction, offset int64) bool {
	limit := t.router.settings.Lock.RangeTimeout
	if waits, _ := patience(t); waits == 0 && !deliver.FromBackend(t.answer.Outcome) {
		limit = 0
	}
	return storage.Reaches(t.router.places, t.request, t.answer.Source, offset, limit)
}

func send(t *transaction, head *memory.Head) int {
	a := t.answer
	c := a.Source.Copy
	switch {
	case head.Length == 0:
		commit(t, head, nil)
	case head.Partial != nil || !c.Entry.Literal || storage.Coming(a.Source):
		return sendStream(t, head)
	case c.Data != nil:
		commit(t, head, c.Data)
	case !c.Entry.Backed || !sendFromDisk(t, head, c):
		return sendStream(t, head)
	}
	return stateDone
}

// sendFromDisk sends a small body in one write. It reports false if it has sent nothing.
func sendFromDisk(t *transaction, head *memory.Head, c *memory.Copy) bool {
	data, buffer := fastpath.ReadBody(t.router.table, c, storage.MayStay(t.request, c.Entry))
	if data == nil {
		return false
	}
	commit(t, head, data)
	storage.Recycle(buffer)
	return true
}

// commit sends a response's head, with the client's own cookies, and any data.
func commit(t *transaction, head *memory.Head, data []byte) {
	a := t.answer
	count(t, head.Status, head.Length)
	if a.Cookies != nil {
		head = deliver.WithCookies(head, a.Cookies)
	}
	deliver.Send(t.rw, head, deliver.Member(a.Outcome, head.Status), memory.Age(head, t.now), data)
}

// count records the answer, which is about to be sent.
func count(t *transaction, status int, bytes int64) {
	a := t.answer
	if bytes < 0 || deliver.FromBackend(a.Outcome) {
		bytes = 0
	}
	record(t, a.Outcome, status, bytes)
	if t.router.settings.KeepWarm.Pages > 0 && t.rw != nil {
		noteUse(t.router, t.request.HTTP, a.Source.Copy.Entry)
	}
}

func sendStream(t *transaction, head *memory.Head) int {
	a := t.answer
	first, fetched, err := openBody(t, head.Offset, head.Length)
	if err != nil {
		return unreadable(t, err)
	}
	if c := a.Source.Copy; c.Entry.Meta.Slicing != nil {
		// A stale entry may stand in for an error, in an attempt that a retry in front drops but would flush.
		if a.Outcome.Result != deliver.Stale {
			a.Flushing = deliver.FlushPaused
		}
		if fetched && a.Outcome.Result == deliver.Hit {
			a.Outcome = &deliver.Outcome{Result: deliver.Miss, Forward: "partial", Reason: reason.Cold}
			head = deliver.Compose(t.request, c, c.Entry.Meta.Slicing.TotalSize, a.Outcome)
		}
	} else if !storage.Coming(a.Source) {
		a.Flushing = deliver.FlushNever
	}
	commit(t, head, nil)
	if head.Partial == nil {
		err = deliver.Stream(t.rw, first, head.Length, a.Flushing)
	} else {
		err = sendRanges(t, head, first)
	}
	if err != nil {
		return abort(t)
	}
	return stateDone
}

func sendRanges(t *transaction, head *memory.Head, first *fill.Stream) error {
	return deliver.StreamRanges(t.rw, head.Partial, t.answer.Flushing, first, func(offset, length int64) (*fill.Stream, error) {
		part, _, err := openBody(t, offset, length)
		if err != nil {
			return resumable(t, fill.FailedStream(err), offset, length), nil
		}
		return part, nil
	})
}

// openBody also reports whether it has asked the backend for a slice.
func openBody(t *transaction, offset, length int64) (*fill.Stream, bool, error) {
	source := t.answer.Source
	if source.Copy.Entry.Meta.Slicing != nil {
		part, fetched, err := slice.Open(&slice.Object{Request: t.request, Places: t.router.places, Backend: t.router.backend}, source.Copy.Entry, offset, length)
		return part, fetched, err
	}
	part, err := storage.OpenBody(t.router.places, t.request, source, offset, length)
	if err == nil && (length < 0 || length > fill.Unbudgeted || source.GivesUp != nil) {
		part = resumable(t, part, offset, length)
	}
	return part, false, err
}

func holdPage(a *esi.Assembly) *fill.Held {
	parts, unshared := esi.Parts(a)
	return fill.Hold(parts, unshared)
}

func sendLargePage(t *transaction) {
	t.answer = nil
	t.aborted = deliver.Stream(t.rw, fill.OpenHeld(t.page), -1, deliver.FlushNever) != nil
}

// unreadable returns what follows a body that could not be opened. Nothing has been sent.
func unreadable(t *transaction, cause error) int {
	a := t.answer
	switch {
	case t.request.HTTP.Context().Err() != nil:
		return leave(t)
	case errors.Is(cause, slice.ErrFailed):
		return passUnstored(t, reason.Range)
	case deliver.FromBackend(a.Outcome) && a.Source.Copy.Entry.Meta.Slicing == nil:
		return abort(t)
	case a.Source.Buffer != nil && fill.Outgrown(a.Source.Buffer):
		t.restarts++
		return statePass
	}
	t.stalled = t.stalled || a.Source.Growing || errors.Is(cause, fill.ErrStalled)
	return startOver(t)
}

// resumable lets the backend take over a part of the answer's body. A response that could not be stored
// is never asked for twice, and the backend does not have a compressed copy's bytes.
func resumable(t *transaction, part *fill.Stream, offset, length int64) *fill.Stream {
	r, c := t.request, t.answer.Source.Copy
	e := c.Entry
	if c.Data != nil || e.Meta.ID == "" || !e.Literal || e.Status != http.StatusOK || c.Body.Encoding != "" || !r.Profile.Reads {
		return part
	}
	return fetch.Resumable(&fetch.Object{Client: r.HTTP.Context(), Entry: e, Size: c.Body.Size, Fetch: fetch.RangesFor(t.router.backend, r)}, part, offset, length)
}
