package plugin

import (
	"context"
	"math"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/byterange"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/stream"
)

// A range that starts this little ahead of a fill comes sooner from there than from a second request.
const nearAhead = 64 << 10

func (h *handler) deliverRanges(x *exchange, a *answer) int {
	if sizeOf(a) < 0 && (a.buffer == nil || !h.fillReaches(x, a, math.MaxInt64) || sizeOf(a) < 0) {
		return outOfReach
	}
	size := sizeOf(a)
	ranges, status := byterange.Parse(strings.Join(x.req.Header["Range"], ","), size, h.settings.MaxRanges)
	if status == http.StatusOK {
		return h.deliverWhole(x, a)
	}
	if status != http.StatusPartialContent {
		h.sendBodiless(x, a, status)
		return sent
	}
	furthest, total := int64(0), int64(0)
	for _, r := range ranges {
		total += r.Length
		if r.Start > furthest {
			furthest = r.Start
		}
	}
	if !h.withinReach(x, a, furthest, len(ranges)) {
		return outOfReach
	}
	first, err := h.open(x, a, ranges[0].Start, ranges[0].Length)
	if err != nil {
		return h.unreadable(x, a, err)
	}
	h.prepareHeader(x, a, total)
	return h.sendRanges(x, a, ranges, first)
}

func (h *handler) sendRanges(x *exchange, a *answer, ranges []byterange.Range, first *stream.Stream) int {
	err := byterange.Serve(x.rw, ranges, sizeOf(a), false, func(offset, length int64) error {
		body := first
		first = nil
		if body != nil {
			return copyBody(x.rw, body, a)
		}
		body, openErr := h.open(x, a, offset, length)
		if openErr != nil {
			return openErr
		}
		return copyBody(x.rw, body, a)
	})
	if first != nil {
		first.Close()
	}
	if err != nil {
		return broken
	}
	return sent
}

// withinReach reports whether ranges are worth waiting for in a body that is still coming.
func (h *handler) withinReach(x *exchange, a *answer, furthest int64, ranges int) bool {
	if a.buffer == nil && !a.growing {
		return true
	}
	// An unstored body is read once, front to back.
	if ranges > 1 && a.account.fromBackend() && a.account.result != "miss" {
		return false
	}
	return furthest < nearAhead || h.fillReaches(x, a, furthest-nearAhead)
}

func (h *handler) fillReaches(x *exchange, a *answer, offset int64) bool {
	limit := h.settings.Lock.RangeTimeout
	if h.patience(x) == 0 && !a.account.fromBackend() {
		limit = 0
	}
	if a.growing {
		return h.agentReaches(x, a, offset, limit)
	}
	ctx, cancel := context.WithTimeout(x.req.Context(), limit)
	reached := a.buffer.Await(ctx, offset)
	cancel()
	return reached
}

func (h *handler) agentReaches(x *exchange, a *answer, offset int64, limit time.Duration) bool {
	const roundTrip = 50 * time.Millisecond
	probe, err := h.store.Growing(x.req.Context(), a.copy.Entry.Meta.ID, offset, 1, limit+roundTrip)
	if err == nil {
		_, err = stream.ReadAll(probe, 1, 1)
	}
	return err == nil
}

// rangeHeader asks for the bytes from start up to, but not including, end.
func rangeHeader(start, end int64) string {
	return "bytes=" + strconv.FormatInt(start, 10) + "-" + strconv.FormatInt(end-1, 10)
}

func unsatisfied(size int64) string {
	return "bytes */" + strconv.FormatInt(size, 10)
}
