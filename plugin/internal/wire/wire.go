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

func appendText(b []byte, text string) []byte {
	text = strings.ToValidUTF8(text, "\uFFFD")
	return append(binary.AppendUvarint(b, uint64(len(text))), text...)
}

func appendBytes(b, data []byte) []byte {
	if len(data) < 0x80 {
		return append(append(b, byte(len(data))), data...)
	}
	return append(binary.AppendUvarint(b, uint64(len(data))), data...)
}

// field is one field of a message. Its value is in number or in bytes, as the tag says.
type field struct {
	tag    uint64
	number uint64
	bytes  []byte
}

// split cuts a message into its fields. The interpreter allocates every temporary of a function at
// each call, so one call for the message costs far less than one for each field.
func split(data []byte) ([]field, error) {
	var fields []field
	var f field
	var width int
	for len(data) > 0 {
		// Most numbers are one byte long, and a call into the library costs twenty steps.
		if f.tag = uint64(data[0]); f.tag < 0x80 {
			width = 1
		} else {
			f.tag, width = binary.Uvarint(data)
		}
		if width <= 0 || f.tag < 8 {
			return nil, ErrMalformed
		}
		data = data[width:]
		if f.tag&7&^delimited != varint {
			width = fixedWidth(f.tag, data)
		} else if len(data) > 0 && data[0] < 0x80 {
			f.number = uint64(data[0])
			width = 1
		} else {
			f.number, width = binary.Uvarint(data)
		}
		if width <= 0 {
			return nil, ErrMalformed
		}
		data = data[width:]
		if f.tag&7 == delimited {
			if f.number > uint64(len(data)) {
				return nil, ErrMalformed
			}
			f.bytes = data[0:f.number:f.number]
			data = data[f.number:]
		}
		fields = append(fields, f)
	}
	return fields, nil
}

// fixedWidth measures a value of a type that cache.proto does not have, so that it can be skipped.
// It gives 0 for a value that is cut short, and for groups.
func fixedWidth(tag uint64, data []byte) int {
	if tag&7 == fixed64 && len(data) >= 8 {
		return 8
	}
	if tag&7 == fixed32 && len(data) >= 4 {
		return 4
	}
	return 0
}
