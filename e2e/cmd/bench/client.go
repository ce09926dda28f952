package main

import (
	"bytes"
	"cmp"
	"compress/gzip"
	"context"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"sync"

	"github.com/andybalholm/brotli"
	"github.com/klauspost/compress/zstd"
)

const siteHost = "www.example.com"

var transport = &http.Transport{DisableCompression: true, MaxIdleConnsPerHost: connections}

// request is a GET, with headers written "Name: value".
type request struct {
	target  string
	headers []string
}

// whole is the request that fills a cache.
func (q request) whole() request {
	q.headers = slices.DeleteFunc(slices.Clone(q.headers), func(header string) bool {
		return strings.HasPrefix(header, "Range:") || strings.HasPrefix(header, "If-")
	})
	return q
}

// status is the one that a request of this benchmark must get.
func (q request) status() int {
	switch headers := strings.Join(q.headers, "\n"); {
	case strings.Contains(headers, "If-None-Match:"):
		return http.StatusNotModified
	case strings.Contains(headers, "Range:"):
		return http.StatusPartialContent
	}
	return http.StatusOK
}

func (q request) build(ctx context.Context, method, server string, body io.Reader) (*http.Request, error) {
	built, err := http.NewRequestWithContext(ctx, method, server+q.target, body)
	if err != nil {
		return nil, err
	}
	built.Host = siteHost
	for _, header := range q.headers {
		name, value, _ := strings.Cut(header, ": ")
		built.Header.Set(name, value)
	}
	return built, nil
}

// fetch copies the decoded body of a successful response to w, and returns its header.
func (r *rig) fetch(w io.Writer, c *contender, q request) (http.Header, error) {
	get, err := q.build(r.ctx, http.MethodGet, "http://"+c.address, nil)
	if err != nil {
		return nil, err
	}
	response, err := transport.RoundTrip(get)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	if response.StatusCode != q.status() {
		return nil, fmt.Errorf("%s answered %s with %s", c.name, q.target, response.Status)
	}
	return response.Header, decode(w, response.Body, response.Header.Get("Content-Encoding"))
}

func decode(w io.Writer, body io.Reader, encoding string) error {
	switch encoding {
	case "br":
		body = brotli.NewReader(body)
	case "gzip":
		reader, err := gzip.NewReader(body)
		if err != nil {
			return err
		}
		body = reader
	case "zstd":
		reader, err := zstd.NewReader(body, zstd.WithDecoderConcurrency(1))
		if err != nil {
			return err
		}
		defer reader.Close()
		body = reader
	}
	_, err := io.Copy(w, body)
	return err
}

// expect is fetch that compares the body.
func (r *rig) expect(want []byte, c *contender, q request) (http.Header, error) {
	got := bytes.NewBuffer(make([]byte, 0, len(want)+bytes.MinRead))
	header, err := r.fetch(got, c, q)
	if err == nil && !bytes.Equal(got.Bytes(), want) {
		err = fmt.Errorf("%s answered %s with the wrong body, of %d bytes", c.name, q.target, got.Len())
	}
	return header, err
}

// together runs count jobs at once.
func together(count int, job func(i int) error) error {
	var group sync.WaitGroup
	problems := make([]error, count)
	for i := range count {
		group.Go(func() { problems[i] = job(i) })
	}
	group.Wait()
	return cmp.Or(problems...)
}
