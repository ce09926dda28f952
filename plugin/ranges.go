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

func deliverRanges(h *handler, x *exchange, a *answer) int {
	if sizeOf(a) < 0 && (a.buffer == nil || !fillReaches(h, x, a, math.MaxInt64) || sizeOf(a) < 0) {
		return outOfReach
	}
	size := sizeOf(a)
	ranges, status := byterange.Parse(strings.Join(x.req.Header["Range"], ","), size, h.settings.MaxRanges)
	if status == http.StatusOK {
		return deliverWhole(h, x, a)
	}
	if status != http.StatusPartialContent {
		sendBodiless(h, x, a, status)
		return sent
	}
	furthest, total := int64(0), int64(0)
	for _, r := range ranges {
		total += r.Length
		if r.Start > furthest {
			furthest = r.Start
		}
	}
	if !withinReach(h, x, a, furthest, len(ranges)) {
		return outOfReach
	}
	first, err := openBody(h, x, a, ranges[0].Start, ranges[0].Length)
	if err != nil {
		return unreadable(x, a, err)
	}
	prepareHeader(h, x, a, total)
	return sendRanges(h, x, a, ranges, first)
}

func sendRanges(h *handler, x *exchange, a *answer, ranges []byterange.Range, first *stream.Stream) int {
	err := byterange.Serve(x.rw, ranges, sizeOf(a), false, func(offset, length int64) error {
		body := first
		first = nil
		if body != nil {
			return copyBody(x.rw, body, a)
		}
		body, openErr := openBody(h, x, a, offset, length)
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
func withinReach(h *handler, x *exchange, a *answer, furthest int64, ranges int) bool {
	if a.buffer == nil && !a.growing {
		return true
	}
	// An unstored body is read once, front to back.
	if ranges > 1 && fromBackend(a.account) && a.account.result != "miss" {
		return false
	}
	return furthest < nearAhead || fillReaches(h, x, a, furthest-nearAhead)
}

func fillReaches(h *handler, x *exchange, a *answer, offset int64) bool {
	limit := h.settings.Lock.RangeTimeout
	if patience(h, x) == 0 && !fromBackend(a.account) {
		limit = 0
	}
	if a.growing {
		return agentReaches(h, x, a, offset, limit)
	}
	ctx, cancel := context.WithTimeout(x.req.Context(), limit)
	reached := a.buffer.Await(ctx, offset)
	cancel()
	return reached
}

func agentReaches(h *handler, x *exchange, a *answer, offset int64, limit time.Duration) bool {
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
