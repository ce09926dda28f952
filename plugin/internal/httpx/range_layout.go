package httpx

import (
	"crypto/rand"
	"encoding/hex"
	"fmt"
	"strconv"
)

// Partial is the layout of a 206.
type Partial struct {
	Ranges []Range
	Length int64 // of its body

	// One of these is set: the first for a single range, the second for multipart/byteranges (RFC 9110, 14.6).
	ContentRange string
	ContentType  string

	frames []string
}

// LayOutRanges describes the 206 for the ranges that Parse returned.
func LayOutRanges(ranges []Range, size int64, contentType string) *Partial {
	if len(ranges) == 1 {
		return &Partial{Ranges: ranges, Length: ranges[0].Length, ContentRange: contentRange(ranges[0], size)}
	}
	random := make([]byte, 16)
	_, _ = rand.Read(random)
	boundary := hex.EncodeToString(random)
	frames := framesOf(ranges, size, boundary, contentType)
	return &Partial{Ranges: ranges, Length: framedLength(ranges, frames), ContentType: "multipart/byteranges; boundary=" + boundary, frames: frames}
}

// WriteRanges writes the body of a 206. copyRange writes one part of the content to the same place as
// write. After an error the caller must abort the response.
func WriteRanges(p *Partial, write func(data []byte) error, copyRange func(offset, length int64) error) error {
	if p.frames == nil {
		return copyRange(p.Ranges[0].Start, p.Ranges[0].Length)
	}
	for i, r := range p.Ranges {
		if err := write([]byte(p.frames[i])); err != nil {
			return err
		}
		if err := copyRange(r.Start, r.Length); err != nil {
			return err
		}
	}
	return write([]byte(p.frames[len(p.Ranges)]))
}

// RangeHeader returns the Range header for the bytes from start up to, but not including, end.
func RangeHeader(start, end int64) string {
	return "bytes=" + strconv.FormatInt(start, 10) + "-" + strconv.FormatInt(end-1, 10)
}

func contentRange(r Range, size int64) string {
	return fmt.Sprintf("bytes %d-%d/%d", r.Start, r.Start+r.Length-1, size)
}

// framesOf returns the text before each range, then the text after the last.
func framesOf(ranges []Range, size int64, boundary, contentType string) []string {
	fields := ""
	if contentType != "" {
		fields = "Content-Type: " + contentType + "\r\n"
	}
	frames := make([]string, 0, len(ranges)+1)
	delimiter := "--" + boundary
	for _, r := range ranges {
		frames = append(frames, delimiter+"\r\n"+fields+"Content-Range: "+contentRange(r, size)+"\r\n\r\n")
		delimiter = "\r\n--" + boundary
	}
	return append(frames, delimiter+"--\r\n")
}

func framedLength(ranges []Range, frames []string) int64 {
	var length int64
	for _, r := range ranges {
		length += r.Length
	}
	for _, frame := range frames {
		length += int64(len(frame))
	}
	return length
}
