package engine

import (
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
)

// Go's proxy reads once more after the last byte, and the response's head may have left by then.
func TestUploadStaysEndedOnceTheResponseHasBegun(t *testing.T) {
	e, lateRead := newRouter(t, nil), make(chan error, 1)
	e.backend.Next = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		upload, _ := io.ReadAll(io.LimitReader(r.Body, r.ContentLength))
		_, _ = io.WriteString(w, strings.Repeat(string(upload), 10000))
		_, err := r.Body.Read(make([]byte, 1))
		lateRead <- err
	})
	server := httptest.NewServer(handlerOf(e))
	defer server.Close()

	response, err := server.Client().Post(server.URL, "text/plain", strings.NewReader("new"))
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	if page, err := io.ReadAll(response.Body); err != nil || string(page) != strings.Repeat("new", 10000) {
		t.Errorf("the response has %d bytes (%v)", len(page), err)
	}
	if err := <-lateRead; err != io.EOF {
		t.Errorf("a read past the upload's end gives %v", err)
	}
}
