package host

import (
	"bufio"
	"context"
	"log"
	"net"
	"net/http"
	"runtime/debug"
)

func (h *host) route(entryPoint string, w http.ResponseWriter, r *http.Request) {
	if !cleanTarget(r) {
		w.WriteHeader(http.StatusBadRequest)
		return
	}
	w.Header()["Content-Type"] = nil // Traefik does not guess a content type.
	setForwarded(r)
	applyConnection(r.Header)

	writer := &entryWriter{ResponseWriter: w}
	defer func() {
		if cause := recover(); cause != nil {
			writer.fail(cause)
		}
	}()

	record := &LogData{Core: map[string]any{}}
	ctx := context.WithValue(r.Context(), routingPathKey, routingPath(r.URL))
	r = r.WithContext(context.WithValue(ctx, logDataKey, record))
	for _, candidate := range *h.routers.Load() {
		if candidate.takes(entryPoint, r) {
			candidate.handler.ServeHTTP(writer, r)
			record.Core["RouterName"] = candidate.Name
			return
		}
	}
	http.NotFound(writer, r)
}

// entryWriter offers what Traefik's writers do, and no more: there is no ReadFrom and no Unwrap.
type entryWriter struct {
	http.ResponseWriter
	started bool
}

func (w *entryWriter) WriteHeader(status int) {
	if !w.started {
		w.started = status >= http.StatusOK
		w.ResponseWriter.WriteHeader(status)
	}
}

func (w *entryWriter) Write(data []byte) (int, error) {
	w.started = true
	return w.ResponseWriter.Write(data)
}

func (w *entryWriter) Flush() {
	_ = http.NewResponseController(w.ResponseWriter).Flush()
}

func (w *entryWriter) Hijack() (net.Conn, *bufio.ReadWriter, error) {
	return http.NewResponseController(w.ResponseWriter).Hijack()
}

// fail ends a request whose handler panicked: with 500 if nothing was sent yet, else with an abort.
func (w *entryWriter) fail(cause any) {
	if cause != any(http.ErrAbortHandler) {
		log.Printf("Recovered from panic in HTTP handler: %+v\n%s", cause, debug.Stack())
	}
	if w.started {
		panic(http.ErrAbortHandler)
	}
	http.Error(w.ResponseWriter, http.StatusText(http.StatusInternalServerError), http.StatusInternalServerError)
}
