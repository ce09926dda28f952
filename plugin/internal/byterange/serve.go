package byterange

import (
	"crypto/rand"
	"encoding/hex"
	"fmt"
	"net/http"
	"strconv"
)

// Serve sends the ranges that Parse returned as a 206, on top of the fields already in rw.Header().
// copyRange writes that part of the body to rw. After an error the caller must abort the response.
func Serve(rw http.ResponseWriter, ranges []Range, size int64, headOnly bool, copyRange func(offset, length int64) error) error {
	header := rw.Header()
	// These are checksums of the whole content.
	delete(header, "Content-Md5")
	delete(header, "Content-Digest")
	if len(ranges) != 1 {
		return serveMultipart(rw, ranges, size, headOnly, copyRange)
	}
	header["Content-Range"] = []string{contentRange(ranges[0], size)}
	header["Content-Length"] = []string{strconv.FormatInt(ranges[0].Length, 10)}
	rw.WriteHeader(http.StatusPartialContent)
	if headOnly {
		return nil
	}
	return copyRange(ranges[0].Start, ranges[0].Length)
}

func contentRange(r Range, size int64) string {
	return fmt.Sprintf("bytes %d-%d/%d", r.Start, r.Start+r.Length-1, size)
}

// serveMultipart writes multipart/byteranges (RFC 9110, 14.6).
func serveMultipart(rw http.ResponseWriter, ranges []Range, size int64, headOnly bool, copyRange func(offset, length int64) error) error {
	random := make([]byte, 16)
	if _, err := rand.Read(random); err != nil {
		return fmt.Errorf("make a multipart boundary: %w", err)
	}
	boundary := hex.EncodeToString(random)
	header := rw.Header()
	frames := framesOf(ranges, size, boundary, header.Get("Content-Type"))
	delete(header, "Content-Range")
	header["Content-Type"] = []string{"multipart/byteranges; boundary=" + boundary}
	header["Content-Length"] = []string{strconv.FormatInt(framedLength(ranges, frames), 10)}
	rw.WriteHeader(http.StatusPartialContent)
	if headOnly {
		return nil
	}
	for i, r := range ranges {
		if _, err := rw.Write([]byte(frames[i])); err != nil {
			return err
		}
		if err := copyRange(r.Start, r.Length); err != nil {
			return err
		}
	}
	_, err := rw.Write([]byte(frames[len(ranges)]))
	return err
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
