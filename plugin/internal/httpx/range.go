package httpx

import (
	"math"
	"net/http"
	"strings"
)

// This file reads and answers range requests (RFC 9110, 14).

const (
	unit = "bytes"

	// Room for one range of two 19-digit positions, with its spaces.
	maxBytesPerRange = 64

	absent = -1
)

// Range is a run of bytes that lies within a body.
type Range struct {
	Start  int64
	Length int64
}

// spec is a range as it is written. A suffix has no first position, and its length in last.
type spec struct {
	first int64
	last  int64
}

// ParseRanges resolves a Range header against a body of the given size. The status is 206 with the ranges
// in the order asked for, 416 when none can be satisfied, or 200 when the header is to be ignored:
// it is malformed, has more than maxRanges ranges, or asks for more bytes than the body has.
func ParseRanges(header string, size int64, maxRanges int) ([]Range, int) {
	if size <= 0 || len(header)/maxBytesPerRange > maxRanges {
		return nil, http.StatusOK
	}
	members := membersOf(header)
	if len(members) == 0 || len(members) > maxRanges {
		return nil, http.StatusOK
	}
	var ranges []Range
	budget := size
	for _, member := range members {
		s := parseSpec(member)
		if s == nil {
			return nil, http.StatusOK
		}
		r := s.within(size)
		if r.Length > budget {
			return nil, http.StatusOK
		}
		if r.Length > 0 {
			budget -= r.Length
			ranges = append(ranges, r)
		}
	}
	if len(ranges) == 0 {
		return nil, http.StatusRequestedRangeNotSatisfiable
	}
	return ranges, http.StatusPartialContent
}

// FirstOffset returns where the first range starts, unless that depends on the body's size.
func FirstOffset(header string) (int64, bool) {
	first, _, _ := strings.Cut(header, ",")
	members := membersOf(first)
	if len(members) == 0 {
		return 0, false
	}
	s := parseSpec(members[0])
	if s == nil || s.first == absent {
		return 0, false
	}
	return s.first, true
}

func membersOf(header string) []string {
	name, set, _ := strings.Cut(header, "=")
	if !strings.EqualFold(Trim(name), unit) {
		return nil
	}
	return Split(set, ",")
}

func parseSpec(member string) *spec {
	from, to, found := strings.Cut(member, "-")
	s := &spec{first: Number(from), last: Number(to)}
	if !found || from != "" && s.first < 0 || to != "" && s.last < 0 {
		return nil
	}
	if s.first == absent && s.last == absent || s.last != absent && s.last < s.first {
		return nil
	}
	return s
}

// within returns a range of no length if the spec cannot be satisfied.
func (s *spec) within(size int64) Range {
	if s.first == absent {
		if s.last > size {
			return Range{Length: size}
		}
		return Range{Start: size - s.last, Length: s.last}
	}
	if s.first >= size {
		return Range{}
	}
	if s.last == absent || s.last >= size {
		return Range{Start: s.first, Length: size - s.first}
	}
	return Range{Start: s.first, Length: s.last - s.first + 1}
}

// ParseContentRange returns the start, length and total size that a Content-Range states. An unknown
// total is -1. The "bytes */N" of a 416 has start and length 0.
func ParseContentRange(value string) (int64, int64, int64, bool) {
	name, rest, _ := strings.Cut(Trim(value), " ")
	span, whole, _ := strings.Cut(rest, "/")
	total := Number(whole)
	if !strings.EqualFold(name, unit) || total == math.MaxInt64 || total < 0 && whole != "*" {
		return 0, 0, 0, false
	}
	if span == "*" && total >= 0 {
		return 0, 0, total, true
	}
	s := parseSpec(span)
	if s == nil || s.first == absent || s.last == absent || s.last == math.MaxInt64 || total >= 0 && s.last >= total {
		return 0, 0, 0, false
	}
	return s.first, s.last - s.first + 1, total, true
}
