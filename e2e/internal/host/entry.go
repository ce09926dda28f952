package host

import (
	"bufio"
	"context"
	"log"
	"net"
	"net/http"
	"net/url"
	"os"
	"runtime/debug"
	"strings"
)

// logFields is the context key of a plain map, like the one that Traefik's access log keeps for each
// request. The proxy writes to it, so a plugin that shares a request's context between goroutines
// has the same data race here.
type logFields struct{}

var hostname, _ = os.Hostname()

func (h *host) route(entryPoint string, w http.ResponseWriter, r *http.Request) {
	writer := &entryWriter{ResponseWriter: w}
	defer func() {
		if cause := recover(); cause != nil {
			writer.fail(cause)
		}
	}()

	fields := map[string]any{}
	r = r.WithContext(context.WithValue(r.Context(), logFields{}, fields))
	setForwarded(r)
	r.URL.RawQuery = strings.ReplaceAll(r.URL.RawQuery, ";", "&")
	r.RequestURI = r.URL.RequestURI()
	w.Header()["Content-Type"] = nil // Traefik does not guess a content type.

	for _, candidate := range *h.routers.Load() {
		if candidate.takes(entryPoint, r) {
			candidate.handler.ServeHTTP(writer, r)
			fields["RouterName"] = candidate.Name
			return
		}
	}
	http.NotFound(writer, r)
}

// setForwarded replaces the client's X-Forwarded headers. The proxy adds X-Forwarded-For later.
func setForwarded(r *http.Request) {
	for _, name := range []string{"For", "Uri", "Method", "Prefix"} {
		r.Header.Del("X-Forwarded-" + name)
	}
	scheme, port := "http", "80"
	if strings.EqualFold(r.Header.Get("Upgrade"), "websocket") {
		scheme = "ws"
	}
	if r.TLS != nil {
		scheme, port = scheme+"s", "443"
	}
	if named := (&url.URL{Host: r.Host}).Port(); named != "" {
		port = named
	}
	peer, _, _ := net.SplitHostPort(r.RemoteAddr)
	r.Header.Set("X-Real-Ip", peer)
	r.Header.Set("X-Forwarded-Proto", scheme)
	r.Header.Set("X-Forwarded-Port", port)
	r.Header.Set("X-Forwarded-Host", r.Host)
	r.Header.Set("X-Forwarded-Server", hostname)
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
