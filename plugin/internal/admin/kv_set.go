package admin

import (
	"bytes"
	"io"
	"net/http"
	"strings"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/condition"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/config"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/host"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/httpx"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/wire"
)

const maxValueSize = 8 << 20

func (x *exchange) set() {
	if x.refusedAsConditional() || x.refusedAsPartial() || x.refusedAsAnonymous() {
		return
	}
	lifetime := x.lifetime()
	if lifetime < 0 {
		http.Error(x.rw, "Cache-Control: max-age and s-maxage take a number of seconds", http.StatusBadRequest)
		return
	}
	data := x.readBody()
	if data == nil {
		return
	}
	value := &wire.Value{Subject: x.subject, ContentType: x.req.Header.Get("Content-Type"), Data: data, ModifiedAt: host.Now()}
	if lifetime > 0 {
		value.ExpiresAt = value.ModifiedAt + lifetime
	}
	request := &wire.SetValueRequest{Value: value, Deferred: x.rule.Disk != config.DiskOn}
	if _, ok := x.call(setMethod, request.Encode()); ok {
		x.rw.WriteHeader(http.StatusOK)
	}
}

// Ignoring a condition would overwrite the very value that the client wants kept (RFC 9110, 13.1).
func (x *exchange) refusedAsConditional() bool {
	for _, name := range []string{"If-Match", "If-None-Match", "If-Unmodified-Since"} {
		if x.req.Header.Get(name) != "" {
			http.Error(x.rw, "the key-value store has no conditional writes; leave out "+name, http.StatusNotImplemented)
			return true
		}
	}
	return false
}

// A value is read back without these headers, so it would no longer mean what was sent.
func (x *exchange) refusedAsPartial() bool {
	if x.req.Header.Get("Content-Range") != "" {
		http.Error(x.rw, "a value is written whole; leave out Content-Range", http.StatusBadRequest)
		return true
	}
	if coding := x.req.Header.Get("Content-Encoding"); coding != "" && !strings.EqualFold(coding, "identity") {
		x.rw.Header().Set("Accept-Encoding", "identity")
		http.Error(x.rw, "a value is stored as it is sent; leave out Content-Encoding", http.StatusUnsupportedMediaType)
		return true
	}
	return false
}

// Everybody who lacks the header or cookie of a per-user key would share one value.
func (x *exchange) refusedAsAnonymous() bool {
	for _, part := range x.rule.Key {
		if (part.Kind == "header" && x.req.Header.Get(part.Name) == "") ||
			(part.Kind == "cookie" && !condition.HasCookieValue(x.req, part.Name)) {
			http.Error(x.rw, "the "+part.Kind+" "+part.Name+" is part of the key and is missing", http.StatusBadRequest)
			return true
		}
	}
	return false
}

// lifetime returns milliseconds, 0 for no expiry, or -1 if the request's own is malformed.
// As in a rule, max-age=0 means no expiry. Browsers send it with every form.
func (x *exchange) lifetime() int64 {
	if x.rule.TTL >= 0 {
		return x.rule.TTL.Milliseconds()
	}
	lifetime := int64(0)
	for _, directive := range httpx.List(httpx.Join(x.req.Header["Cache-Control"])) {
		name, argument := httpx.Pair(directive)
		if name == "s-maxage" {
			return httpx.Millis(argument)
		}
		if name == "max-age" {
			lifetime = httpx.Millis(argument)
		}
	}
	return lifetime
}

// readBody returns nil once it has answered the client with a refusal.
func (x *exchange) readBody() []byte {
	body := &bytes.Buffer{}
	for x.req.ContentLength <= maxValueSize && body.Len() <= maxValueSize {
		read, err := io.Copy(body, io.LimitReader(x.req.Body, smallValue))
		if err != nil {
			http.Error(x.rw, "the value did not arrive whole", http.StatusBadRequest)
			return nil
		}
		if read == 0 && body.Len() == 0 {
			http.Error(x.rw, "the value is empty", http.StatusBadRequest)
			return nil
		}
		if read == 0 {
			return body.Bytes()
		}
		if !x.hold(int64(body.Len())) {
			return nil
		}
	}
	http.Error(x.rw, "a value holds at most 8 MiB", http.StatusRequestEntityTooLarge)
	return nil
}
