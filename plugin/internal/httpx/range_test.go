package httpx

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math/rand"
	"mime"
	"mime/multipart"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"testing"
	"time"
)

func describe(ranges []Range, status int) string {
	text := strconv.Itoa(status)
	for _, r := range ranges {
		text += fmt.Sprintf(" %d+%d", r.Start, r.Length)
	}
	return text
}

func TestParse(t *testing.T) {
	for header, want := range map[string]string{
		"bytes=0-0":                      "206 0+1",
		"Bytes= 90- ,, -5":               "206 90+10 95+5",
		"bytes=-500":                     "206 0+100",
		"bytes=99-99999999999999999999":  "206 99+1",
		"bytes=200-300,10-19":            "206 10+10",
		"bytes=100-":                     "416",
		"bytes=-0":                       "416",
		"bytes=99999999999999999999999-": "416",
		"bytes=0-,0-":                    "200",
		"bytes=0-0,1-1,2-2,3-3":          "200",
		"bytes=5-4":                      "200",
		"bytes=0-1,x":                    "200",
		"bytes=-":                        "200",
		"bytes=--5":                      "200",
		"bytes=+1-2":                     "200",
		"bytes=":                         "200",
		"items=0-1":                      "200",
	} {
		ranges, status := ParseRanges(header, 100, 3)
		if got := describe(ranges, status); got != want {
			t.Errorf("%s: got %s, want %s", header, got, want)
		}
	}
	ranges, status := ParseRanges("bytes=-1", 5<<30, 1)
	if got := describe(ranges, status); got != "206 5368709119+1" {
		t.Errorf("the last byte of 5 GiB: got %s", got)
	}
}

func TestFirstOffset(t *testing.T) {
	for header, want := range map[string]string{
		"bytes=7-": "7 true", "bytes=0-1,-5": "0 true", "bytes=-5": "0 false", "bytes=9-1": "0 false", "": "0 false",
	} {
		offset, ok := FirstOffset(header)
		if got := fmt.Sprint(offset, ok); got != want {
			t.Errorf("%q: got %s, want %s", header, got, want)
		}
	}
}

func TestParseContentRange(t *testing.T) {
	const bad = "0 0 0 false"
	for value, want := range map[string]string{
		"bytes 2-5/10": "2 4 10 true", "bytes 2-5/*": "2 4 -1 true", "bytes */10": "0 0 10 true",
		"bytes */*": bad, "bytes 2-10/10": bad, "bytes 5-2/10": bad, "bytes 2-/10": bad, "bytes -2/10": bad,
		"bytes 2-5": bad, "items 2-5/10": bad, "bytes 0-99999999999999999999/*": bad, "": bad,
	} {
		start, length, total, ok := ParseContentRange(value)
		if got := fmt.Sprint(start, length, total, ok); got != want {
			t.Errorf("%q: got %s, want %s", value, got, want)
		}
	}
}

func serve(rw http.ResponseWriter, ranges []Range, size int64, headOnly bool, copyRange func(offset, length int64) error) error {
	p := LayOutRanges(ranges, size, rw.Header().Get("Content-Type"))
	rw.Header().Set("Content-Length", fmt.Sprint(p.Length))
	if p.ContentRange != "" {
		rw.Header().Set("Content-Range", p.ContentRange)
	} else {
		rw.Header().Set("Content-Type", p.ContentType)
	}
	rw.WriteHeader(http.StatusPartialContent)
	if headOnly {
		return nil
	}
	return WriteRanges(p, func(data []byte) error {
		_, err := rw.Write(data)
		return err
	}, copyRange)
}

func answer(t *testing.T, ranges []Range, body []byte, headOnly bool) *httptest.ResponseRecorder {
	t.Helper()
	rw := httptest.NewRecorder()
	rw.Header().Set("Content-Type", "video/mp4")
	err := serve(rw, ranges, int64(len(body)), headOnly, func(offset, length int64) error {
		_, err := rw.Write(body[offset : offset+length])
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	return rw
}

// partsOf lists the type, range and bytes of each part of a 206.
func partsOf(t *testing.T, rw *httptest.ResponseRecorder) string {
	t.Helper()
	if length := rw.Header().Get("Content-Length"); length != strconv.Itoa(rw.Body.Len()) {
		t.Fatalf("Content-Length is %s for %d bytes", length, rw.Body.Len())
	}
	kind, parameters, _ := mime.ParseMediaType(rw.Header().Get("Content-Type"))
	if kind != "multipart/byteranges" {
		return fmt.Sprintln(kind, rw.Header().Get("Content-Range"), rw.Body.String())
	}
	text := ""
	reader := multipart.NewReader(rw.Body, parameters["boundary"])
	for {
		part, err := reader.NextPart()
		if errors.Is(err, io.EOF) {
			return text
		}
		if err != nil {
			t.Fatal(err)
		}
		data, _ := io.ReadAll(part)
		text += fmt.Sprintln(part.Header.Get("Content-Type"), part.Header.Get("Content-Range"), string(data))
	}
}

func randomHeader(random *rand.Rand) string {
	var members []string
	for n := 1 + random.Intn(3); n > 0; n-- {
		first := random.Intn(70)
		forms := []string{
			fmt.Sprintf("%d-%d", first, first+random.Intn(20)), fmt.Sprintf("%d-", first), fmt.Sprintf("-%d", first+1),
		}
		members = append(members, forms[random.Intn(len(forms))])
	}
	return "bytes=" + strings.Join(members, ", ")
}

func TestAnswersAgreeWithServeContent(t *testing.T) {
	random := rand.New(rand.NewSource(1))
	for round := 0; round < 1000; round++ {
		body := make([]byte, 1+random.Intn(80))
		random.Read(body)
		header := randomHeader(random)
		req := httptest.NewRequest(http.MethodGet, "/", http.NoBody)
		req.Header.Set("Range", header)
		want := httptest.NewRecorder()
		want.Header().Set("Content-Type", "video/mp4")
		http.ServeContent(want, req, "", time.Time{}, bytes.NewReader(body))

		ranges, status := ParseRanges(header, int64(len(body)), 16)
		if status != want.Code {
			t.Fatalf("%s of %d bytes: status %d, want %d", header, len(body), status, want.Code)
		}
		if status == http.StatusPartialContent && partsOf(t, answer(t, ranges, body, false)) != partsOf(t, want) {
			t.Fatalf("%s of %d bytes: the parts differ", header, len(body))
		}
	}
}

func TestHeadHasTheLengthAndNoBody(t *testing.T) {
	body := []byte("0123456789")
	for _, header := range []string{"bytes=1-2", "bytes=1-2,5-"} {
		ranges, _ := ParseRanges(header, 10, 16)
		head := answer(t, ranges, body, true)
		want := strconv.Itoa(answer(t, ranges, body, false).Body.Len())
		if head.Code != http.StatusPartialContent || head.Body.Len() != 0 || head.Header().Get("Content-Length") != want {
			t.Errorf("%s: got %d, %v, %q", header, head.Code, head.Header(), head.Body)
		}
	}
}

func TestFailedCopyLeavesTheMultipartOpen(t *testing.T) {
	rw := httptest.NewRecorder()
	ranges, _ := ParseRanges("bytes=0-1,4-5", 10, 16)
	err := serve(rw, ranges, 10, false, func(_, _ int64) error { return io.ErrUnexpectedEOF })
	if !errors.Is(err, io.ErrUnexpectedEOF) || strings.HasSuffix(rw.Body.String(), "--\r\n") {
		t.Errorf("got %v after %q", err, rw.Body)
	}
}

func FuzzParse(f *testing.F) {
	f.Add("bytes=0-5,-3,7-", int64(100))
	f.Fuzz(func(t *testing.T, header string, size int64) {
		ranges, status := ParseRanges(header, size, 4)
		if (status == http.StatusPartialContent) != (len(ranges) > 0) || len(ranges) > 4 {
			t.Fatalf("got %s", describe(ranges, status))
		}
		left := size
		for _, r := range ranges {
			left -= r.Length
			if r.Start < 0 || r.Length <= 0 || r.Length > size-r.Start || left < 0 {
				t.Fatalf("got %s", describe(ranges, status))
			}
		}
	})
}

func FuzzParseContentRange(f *testing.F) {
	f.Add("bytes 2-5/10")
	f.Fuzz(func(t *testing.T, value string) {
		start, length, total, ok := ParseContentRange(value)
		if ok && (start < 0 || length < 0 || start+length < 0 || total >= 0 && start+length > total) {
			t.Fatalf("got %d+%d of %d", start, length, total)
		}
	})
}
