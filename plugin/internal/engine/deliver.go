package engine

import (
	"errors"
	"math"
	"net/http"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/deliver"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/esi"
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

// answer is a response that is ready to be delivered.
type answer struct {
	source   *storage.Source // nil: the backend sent an ESI page that cannot be read
	outcome  *deliver.Outcome
	cookies  []string // for this client alone
	flushing int      // of a body that is coming

	reloadAfter bool
}

func hit(t *transaction, c *memory.Copy, tier string) step {
	if t.request.Selection.Suffix != "" {
		recordAccess(t, c.Entry)
	}
	if c.Data == nil || (c.Entry.Meta.Slicing != nil && c.Entry.Backed) {
		tier = "disk"
	}
	a := new(answer)
	a.source = new(storage.Source)
	a.source.Copy = c
	a.outcome = diskHit
	if tier == "memory" {
		a.outcome = memoryHit
	}
	t.answer = a
	return stepDeliver
}

func staleHit(t *transaction, c *memory.Copy) step {
	t.answer = &answer{source: &storage.Source{Copy: c}, outcome: &deliver.Outcome{Result: deliver.Stale}}
	return stepDeliver
}

// flushingOf is for a body that is coming. Errors are not flushed: a retry in front would have sent their head.
func flushingOf(status int, length int64) int {
	switch {
	case length < 0:
		return deliver.FlushAlways
	case status < http.StatusMultipleChoices:
		return deliver.FlushPaused
	}
	return deliver.FlushNever
}

func deliverStep(t *transaction) step {
	if source := t.answer.source; source == nil || t.rw == nil || source.Copy.Entry.Meta.ESI {
		return stepAssemble
	}
	return deliverBody(t)
}

func deliverBody(t *transaction) step {
	r, a := t.request, t.answer
	c := a.source.Copy
	if storage.Coming(a.source) || c.Entry.Meta.Slicing != nil {
		next := deliverComing(t)
		storage.LetGo(a.source)
		return next
	}
	head := deliver.Compose(r, c, c.Body.Size, a.outcome)
	if teaches(t) {
		memory.Teach(t.probe, r, c, head)
	}
	return send(t, head)
}

// teaches reports whether the shortcut may repeat the answer.
func teaches(t *transaction) bool {
	return t.answer.outcome.Result == deliver.Hit && !t.answer.source.Copy.Passing && t.request.Profile.Plain && t.request.Selection.Plain
}

// deliverComing sends a body that comes at the backend's pace.
func deliverComing(t *transaction) step {
	r, a := t.request, t.answer
	c := a.source.Copy
	size := memory.SizeOf(c.Entry, c.Body)
	if size < 0 && deliver.WantsRanges(r, c.Entry, a.outcome) {
		if a.source.Buffer == nil || !fillReaches(t, math.MaxInt64) || a.source.Buffer.Length() < 0 {
			return passUnstored(t, reason.Range)
		}
		size = a.source.Buffer.Length()
	}
	head := deliver.Compose(r, c, size, a.outcome)
	if head.Partial != nil && storage.Coming(a.source) && !withinReach(t, head) {
		return passUnstored(t, reason.Range)
	}
	return send(t, head)
}

// withinReach reports whether ranges are worth waiting for in a body that is still coming.
func withinReach(t *transaction, head *memory.Head) bool {
	outcome, furthest := t.answer.outcome, int64(0)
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
	limit := t.engine.settings.Lock.RangeTimeout
	if patience(t) == 0 && !deliver.FromBackend(t.answer.outcome) {
		limit = 0
	}
	return storage.Reaches(t.engine.places, t.request, t.answer.source, offset, limit)
}

func send(t *transaction, head *memory.Head) step {
	a := t.answer
	c := a.source.Copy
	switch {
	case head.Length == 0:
		commit(t, head, nil)
	case head.Partial != nil || !c.Entry.Literal || storage.Coming(a.source):
		return sendStream(t, head)
	case c.Data != nil:
		commit(t, head, c.Data)
	case !c.Entry.Backed || !sendFromDisk(t, head, c):
		return sendStream(t, head)
	}
	return stepDone
}

// sendFromDisk sends a small body in one write. It reports false if it has sent nothing.
func sendFromDisk(t *transaction, head *memory.Head, c *memory.Copy) bool {
	page := storage.Page(t.engine.places, c, storage.MayStay(t.request, c.Entry))
	if page == nil {
		return false
	}
	commit(t, head, page.Data)
	storage.Recycle(page.Buffer)
	return true
}

// commit sends a response's head, with the client's own cookies, and any data.
func commit(t *transaction, head *memory.Head, data []byte) {
	a := t.answer
	count(t, head.Status, head.Length)
	if a.cookies != nil {
		head = deliver.WithCookies(head, a.cookies)
	}
	deliver.Send(t.rw, head, deliver.Member(a.outcome, head.Status), memory.Age(head, t.now), data)
}

// count records the answer, which is about to be sent.
func count(t *transaction, status int, bytes int64) {
	a := t.answer
	if bytes < 0 || deliver.FromBackend(a.outcome) {
		bytes = 0
	}
	record(t, a.outcome, status, bytes)
	if t.engine.settings.KeepWarm.Pages > 0 && t.rw != nil {
		noteUse(t.engine, t.request.HTTP, a.source.Copy.Entry)
	}
}

func sendStream(t *transaction, head *memory.Head) step {
	a := t.answer
	first, fetched, err := openBody(t, head.Offset, head.Length)
	if err != nil {
		return unreadable(t, err)
	}
	if c := a.source.Copy; c.Entry.Meta.Slicing != nil {
		// A stale entry may stand in for an error, in an attempt that a retry in front drops but would flush.
		if a.outcome.Result != deliver.Stale {
			a.flushing = deliver.FlushPaused
		}
		if fetched && a.outcome.Result == deliver.Hit {
			a.outcome = &deliver.Outcome{Result: deliver.Miss, Forward: "partial", Reason: reason.Cold}
			head = deliver.Compose(t.request, c, c.Entry.Meta.Slicing.TotalSize, a.outcome)
		}
	} else if !storage.Coming(a.source) {
		a.flushing = deliver.FlushNever
	}
	commit(t, head, nil)
	if head.Partial == nil {
		err = deliver.Stream(t.rw, first, head.Length, a.flushing)
	} else {
		err = sendRanges(t, head, first)
	}
	if err != nil {
		return stepAbort
	}
	return stepDone
}

func sendRanges(t *transaction, head *memory.Head, first *fill.Stream) error {
	return deliver.StreamRanges(t.rw, head.Partial, t.answer.flushing, first, func(offset, length int64) (*fill.Stream, error) {
		part, _, err := openBody(t, offset, length)
		if err != nil {
			return resumable(t, fill.FailedStream(err), offset, length), nil
		}
		return part, nil
	})
}

// openBody also reports whether it has asked the backend for a slice.
func openBody(t *transaction, offset, length int64) (*fill.Stream, bool, error) {
	source := t.answer.source
	if source.Copy.Entry.Meta.Slicing != nil {
		part, fetched, err := slice.Open(objectOf(t.engine, t.request), source.Copy.Entry, offset, length)
		return part, fetched, err
	}
	part, err := storage.OpenBody(t.engine.places, t.request, source, offset, length)
	if err == nil && (length < 0 || length > fill.Unbudgeted || source.Growing) {
		part = resumable(t, part, offset, length)
	}
	return part, false, err
}

func holdPage(a *esi.Assembly) *fill.Held {
	parts, unshared := esi.Parts(a)
	return fill.Hold(parts, unshared)
}

func sendLargePage(t *transaction) step {
	t.answer = nil
	if deliver.Stream(t.rw, fill.OpenHeld(t.page), -1, deliver.FlushNever) != nil {
		return stepAbort
	}
	return stepDone
}

// unreadable returns what follows a body that could not be opened. Nothing has been sent.
func unreadable(t *transaction, cause error) step {
	a := t.answer
	switch {
	case t.request.HTTP.Context().Err() != nil:
		return stepDone
	case errors.Is(cause, slice.ErrFailed):
		return passUnstored(t, reason.Range)
	case deliver.FromBackend(a.outcome) && a.source.Copy.Entry.Meta.Slicing == nil:
		return stepAbort
	case a.source.Buffer != nil && fill.Outgrown(a.source.Buffer):
		return passAlone(t)
	}
	return stepRestart
}
