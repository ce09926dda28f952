package main

import (
	"bytes"
	"cmp"
	"compress/gzip"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync/atomic"
	"time"
)

const (
	pageSize     = 50_000
	answerSize   = 200 // to a form
	fragmentSize = 1000
	largeSize    = 20_000_000
	videoSize    = 10 << 20
	videoRate    = 1_000_000 // bytes a second, on each connection
	hugeSize     = 4 << 30

	fileTag = `"file"`
)

var (
	page  = markup(pageSize)
	noise = func() []byte {
		data := make([]byte, largeSize)
		_, _ = rand.NewChaCha8([32]byte{}).Read(data)
		return data
	}()
)

// markup compresses about as well as a real page, to a fifth.
func markup(size int) []byte {
	random := rand.New(rand.NewPCG(1, 2))
	words := rand.NewZipf(random, 1.1, 2, 3000)
	var text bytes.Buffer
	for text.Len() < size {
		fmt.Fprintf(&text, `<div class="wp-block-group is-layout-flow"><a href="https://www.example.com/archive/%d/" rel="bookmark">`, random.IntN(5000))
		for range 12 {
			fmt.Fprintf(&text, "%x ", (words.Uint64()+1)*2654435761%(1<<20))
		}
		text.WriteString("</a></div>\n")
	}
	return text.Bytes()[:size]
}

// origin is the backend of every contender. It speaks the LiteSpeed protocol and plain HTTP alike.
type origin struct {
	*httptest.Server
	routes     *http.ServeMux
	requests   atomic.Int64
	videoBytes atomic.Int64
	videos     atomic.Int64 // responses under way
}

// bodyOf returns what a client must get for a target, once it is decoded.
func bodyOf(target string) []byte {
	switch target {
	case "/large":
		return noise
	case "/form":
		return page[:answerSize]
	}
	return page
}

func startOrigin() *origin {
	const public, html, binary = "public,max-age=86400", "text/html; charset=utf-8", "application/octet-stream"
	mux := http.NewServeMux()
	o := &origin{routes: mux}
	handle := func(path, control, contentType string, handler http.HandlerFunc) {
		mux.HandleFunc(path, func(w http.ResponseWriter, r *http.Request) {
			o.requests.Add(1)
			w.Header().Set("Cache-Control", strings.TrimSuffix(control, ",esi=on"))
			w.Header().Set("Content-Type", contentType)
			if contentType == html && r.Header.Get("X-LSCache") != "" {
				w.Header().Set("X-LiteSpeed-Cache-Control", control)
				w.Header().Set("X-LiteSpeed-Tag", "7f3_,7f3_post,7f3_Po."+r.URL.RawQuery)
			}
			handler(w, r)
		})
	}
	handle("/page", public, html, constant(page))
	handle("/file", public, html, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("ETag", fileTag)
		http.ServeContent(w, r, "", time.Time{}, bytes.NewReader(page))
	})
	handle("/language", public, html, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Vary", "Accept-Language")
		constant(page)(w, r)
	})
	handle("/private", "private,max-age=86400", html, constant(page))
	handle("/uncacheable", "no-cache", html, constant(page))
	handle("/form", "no-cache", html, constant(page[:answerSize]))
	handle("/compressible", public, html, negotiated(page))
	handle("/small", public, binary, constant(noise[:4000]))
	handle("/large", public, binary, constant(noise))
	handle("/video", public, binary, o.video)
	handle("/huge", public, binary, huge)

	mux.Handle(sitePrefix, newSite(&o.requests))

	// The three fragments are cut from the page, so that the assembled page is the plain one.
	var template []byte
	const quarter = pageSize / 4
	for i := range 3 {
		path, cut := fmt.Sprint("/fragment/", i), (i+1)*quarter-fragmentSize
		handle(path, public, html, constant(page[cut:cut+fragmentSize]))
		template = fmt.Appendf(template, `%s<esi:include src="%s"/>`, page[i*quarter:cut], path)
	}
	handle("/template", public+",esi=on", html, constant(append(template, page[3*quarter:]...)))

	o.Server = httptest.NewServer(mux)
	return o
}

func constant(body []byte) http.HandlerFunc {
	length := fmt.Sprint(len(body))
	return func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Length", length)
		_, _ = w.Write(body)
	}
}

// negotiated gives the peers a compressed page to store, so that they too compress nothing on a hit.
func negotiated(body []byte) http.HandlerFunc {
	var packed bytes.Buffer
	packer := gzip.NewWriter(&packed)
	_, _ = packer.Write(body)
	_ = packer.Close()
	return func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Vary", "Accept-Encoding")
		if !strings.Contains(r.Header.Get("Accept-Encoding"), "gzip") {
			constant(body)(w, r)
			return
		}
		w.Header().Set("Content-Encoding", "gzip")
		constant(packed.Bytes())(w, r)
	}
}

func (o *origin) video(w http.ResponseWriter, r *http.Request) {
	o.videos.Add(1)
	defer o.videos.Add(-1)
	w.Header().Set("ETag", `"video"`)
	http.ServeContent(&throttle{ResponseWriter: w, origin: o, start: time.Now()}, r, "", time.Time{}, bytes.NewReader(noise[:videoSize]))
}

// throttle sends at videoRate, with no burst at the start.
type throttle struct {
	http.ResponseWriter
	origin *origin
	start  time.Time
	sent   int
}

func (t *throttle) Write(data []byte) (int, error) {
	written := 0
	for chunk := range slices.Chunk(data, 8<<10) {
		t.sent += len(chunk)
		time.Sleep(time.Until(t.start.Add(time.Duration(t.sent) * time.Second / videoRate)))
		n, err := t.ResponseWriter.Write(chunk)
		written += n
		t.origin.videoBytes.Add(int64(n))
		if err = cmp.Or(err, http.NewResponseController(t.ResponseWriter).Flush()); err != nil {
			return written, err
		}
	}
	return written, nil
}

func huge(w http.ResponseWriter, _ *http.Request) {
	w.Header().Set("Content-Length", fmt.Sprint(int64(hugeSize)))
	writeHuge(w)
}

func writeHuge(w io.Writer) {
	for left := int64(hugeSize); left > 0; left -= largeSize {
		if _, err := w.Write(noise[:min(left, largeSize)]); err != nil {
			return
		}
	}
}
