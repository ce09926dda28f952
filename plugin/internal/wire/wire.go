// Package wire is the plugin's protobuf codec for cache.proto. The *.gen.go files come from
// "make proto"; this file holds what they share.
//
// Decode slices bytes fields out of its input, so the caller must not reuse that buffer. It skips
// unknown fields and does not check that strings are UTF-8.
//
// Encode replaces invalid UTF-8 in a string field, because the agent would refuse the whole
// message. Two such strings can become one, so keys and variants must be valid to begin with.
package wire

import (
	"encoding/binary"
	"errors"
	"strings"
)

// ErrMalformed is what Decode returns for input that is not a protobuf message.
var ErrMalformed = errors.New("malformed protobuf message")

// A tag is a field's number shifted left by three bits, plus one of these.
const (
	varint    = 0
	fixed64   = 1
	delimited = 2
	fixed32   = 5
)

func appendText(b []byte, tag, text string) []byte {
	text = strings.ToValidUTF8(text, "\uFFFD")
	return append(binary.AppendUvarint(append(b, tag...), uint64(len(text))), text...)
}

func appendBytes(b []byte, tag string, data []byte) []byte {
	return append(binary.AppendUvarint(append(b, tag...), uint64(len(data))), data...)
}

// reader walks the fields of one message. After next, number or bytes holds the field's value.
type reader struct {
	rest   []byte
	tag    uint64
	number uint64
	bytes  []byte
	err    error
}

// next reads one field. A tag and a value or length of one byte each, the usual case, cost no call.
func (r *reader) next() bool {
	rest := r.rest
	if len(rest) == 0 || r.err != nil {
		return false
	}
	if len(rest) < 2 || rest[0] < 8 || (rest[0]|rest[1]) > 0x7f || rest[0]&5 != 0 {
		return r.nextLong()
	}
	r.tag = uint64(rest[0])
	if rest[0]&delimited == 0 {
		r.number = uint64(rest[1])
		r.rest = rest[2:]
		return true
	}
	end := 2 + int(rest[1])
	if end > len(rest) {
		return r.fail()
	}
	r.bytes = rest[2:end:end]
	r.rest = rest[end:]
	return true
}

func (r *reader) nextLong() bool {
	tag, width := binary.Uvarint(r.rest)
	if width <= 0 || tag < 8 {
		return r.fail()
	}
	r.tag = tag
	r.rest = r.rest[width:]
	if tag&7 != varint && tag&7 != delimited {
		return r.takeFixed()
	}
	r.number, width = binary.Uvarint(r.rest)
	if width <= 0 {
		return r.fail()
	}
	r.rest = r.rest[width:]
	return tag&7 == varint || r.take(r.number)
}

// takeFixed passes over a field of a type that cache.proto does not have. Groups are an error.
func (r *reader) takeFixed() bool {
	if r.tag&7 == fixed64 {
		return r.take(8)
	}
	if r.tag&7 == fixed32 {
		return r.take(4)
	}
	return r.fail()
}

func (r *reader) take(size uint64) bool {
	if size > uint64(len(r.rest)) {
		return r.fail()
	}
	end := int(size)
	r.bytes = r.rest[0:end:end]
	r.rest = r.rest[end:]
	return true
}

func (r *reader) fail() bool {
	r.err = ErrMalformed
	return false
}
