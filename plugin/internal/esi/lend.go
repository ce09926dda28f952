package esi

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"
)

// Large texts that the memory tier holds are not copied into each visitor's page. The page has one byte
// and a span in the place of each, so a client that reads slowly holds little of its own.
const (
	minLent = 32 << 10
	// A larger page is handed over, so that the caller can bound what slow clients hold.
	maxWhole = 128 << 10
)

// Share says that a document stays in the memory tier, so that pages may refer to its bytes.
func Share(d *Document) {
	d.shared = &node{data: d.Body}
}

// lend writes a large text of a document that is shared. It reports false for any other.
func lend(a *Assembly, d *Document, text *node) bool {
	if d.shared == nil || a.expanding > 0 || a.written+int64(len(text.data)) > a.Settings.ESI.MaxSize {
		return false
	}
	a.written += int64(len(text.data))
	a.spans = append(a.spans, &span{start: a.out.Len(), text: text, lent: true})
	a.out.WriteByte(0)
	a.lends = true
	return true
}

// lentParts returns the body of a page that has lent texts.
func lentParts(a *Assembly) [][]byte {
	var parts [][]byte
	copied, position := a.out.Bytes(), 0
	for _, s := range a.spans {
		if s.lent {
			parts = append(parts, copied[position:s.start], s.text.data)
			position = s.start + 1
		}
	}
	return append(parts, copied[position:])
}

// gzipParts is writeGzip for such a page.
func gzipParts(a *Assembly) [][]byte {
	plain, out := a.out.Bytes(), bytes.NewBuffer(append([]byte{}, gzipHeader...))
	var parts [][]byte
	position := 0
	for _, s := range a.spans {
		writeBetween(out, plain[position:s.start])
		position = s.start + len(s.text.data)
		if s.lent {
			parts = append(parts, out.Bytes(), blocksOf(s.text))
			out = new(bytes.Buffer)
			position = s.start + 1
		} else {
			out.Write(blocksOf(s.text))
		}
	}
	writeBetween(out, plain[position:])
	sum, size := uint32(0), 0
	for _, part := range lentParts(a) {
		sum = crc32.Update(sum, crc32.IEEETable, part)
		size += len(part)
	}
	out.Write(finalBlock)
	return append(parts, binary.LittleEndian.AppendUint32(binary.LittleEndian.AppendUint32(out.Bytes(), sum), uint32(size)))
}

// Parts returns the body of a page for which Describe has none, and how many of its bytes at most are the
// assembly's own. They stay valid after Close.
func Parts(a *Assembly) ([][]byte, int64) {
	parts, unshared := a.parts, int64(a.out.Cap())
	a.parts = nil
	a.out = nil
	return parts, unshared
}

// setAside takes the place of Describe's body for a page that is large or has lent texts. It returns the length.
func setAside(a *Assembly) int {
	a.parts = [][]byte{a.out.Bytes()}
	if a.lends && a.gzip {
		a.parts = gzipParts(a)
	} else if a.lends {
		a.parts = lentParts(a)
	}
	length := 0
	for _, part := range a.parts {
		length += len(part)
	}
	return length
}
