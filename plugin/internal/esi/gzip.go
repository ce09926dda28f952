package esi

import (
	"bytes"
	"compress/flate"
	"encoding/binary"
	"hash/crc32"
	"io"
	"net/http"
	"regexp"
	"strings"
	"sync"
)

// A gzip body is spliced from runs of deflate blocks that each end on a byte boundary and refer to nothing
// before them (RFC 1951, 3.2.3). A template's text is thus compressed once, not for every visitor, and
// a secret in a fragment never shares a window with the template's text.
const (
	minDeflated   = 256     // the shortest text of a template that is worth compressing
	minCompressed = 4 << 10 // the same for the bytes between, which are compressed on every request
)

var (
	gzipHeader = []byte{0x1f, 0x8b, 8, 0, 0, 0, 0, 0, 0, 0xff}
	finalBlock = []byte{1, 0, 0, 0xff, 0xff}

	gzipPattern = regexp.MustCompile(`(?i)(?:^|,)\s*gzip\s*(?:,|$|;\s*q=(?:1|0\.\d*[1-9]))`)

	fastWriters     = &sync.Pool{New: func() interface{} { return newWriter(flate.BestSpeed) }}
	thoroughWriters = &sync.Pool{New: func() interface{} { return newWriter(flate.DefaultCompression) }}
)

// span says where in the output a template's text begins.
type span struct {
	start int
	text  *node
	lent  bool // the output has one byte in its place
}

// markText notes a text that is about to be written.
func markText(a *Assembly, n *node) {
	if len(n.data) >= minDeflated {
		a.spans = append(a.spans, &span{start: a.out.Len(), text: n})
	}
}

func wantsGzip(acceptEncoding []string, page http.Header) bool {
	accepted := strings.Join(acceptEncoding, ",")
	if accepted == "" || accepted == "identity" {
		return false
	}
	// Browsers take the short way.
	return (strings.HasPrefix(accepted, "gzip,") || gzipPattern.MatchString(accepted)) &&
		!strings.Contains(strings.Join(page["Cache-Control"], ","), "no-transform")
}

func newWriter(level int) *flate.Writer {
	writer, _ := flate.NewWriter(io.Discard, level) // fails only for an unknown level
	return writer
}

func writeGzip(out *bytes.Buffer, plain []byte, spans []*span) {
	out.Write(gzipHeader)
	position := 0
	for _, s := range spans {
		writeBetween(out, plain[position:s.start])
		out.Write(blocksOf(s.text))
		position = s.start + len(s.text.data)
	}
	writeBetween(out, plain[position:])
	out.Write(finalBlock)
	trailer := make([]byte, 8)
	binary.LittleEndian.PutUint32(trailer, crc32.ChecksumIEEE(plain))
	binary.LittleEndian.PutUint32(trailer[4:], uint32(len(plain)))
	out.Write(trailer)
}

func writeBetween(out *bytes.Buffer, data []byte) {
	size := len(data)
	if size >= minCompressed {
		deflate(out, data, fastWriters)
	} else if size > 0 {
		rest := 0xffff - size
		out.Write([]byte{0, byte(size & 0xff), byte(size >> 8), byte(rest & 0xff), byte(rest >> 8)})
		out.Write(data)
	}
}

func blocksOf(n *node) []byte {
	n.deflateOnce.Do(func() {
		out := new(bytes.Buffer)
		deflate(out, n.data, thoroughWriters)
		n.deflated = out.Bytes()
	})
	return n.deflated
}

func deflate(out *bytes.Buffer, data []byte, writers *sync.Pool) {
	writer := writers.Get().(*flate.Writer)
	writer.Reset(out)
	// Writing to a bytes.Buffer cannot fail.
	_, _ = writer.Write(data)
	_ = writer.Flush()
	writers.Put(writer)
}
