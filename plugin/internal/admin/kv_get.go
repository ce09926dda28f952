package admin

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"net/http"
	"strings"
	"time"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/host"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/wire"
)

func (x *exchange) get() {
	request := &wire.GetValueRequest{Middleware: x.subject.Middleware, Key: x.subject.Key, Now: host.Now()}
	reply, ok := x.call(getMethod, request.Encode())
	if !ok || !x.hold(int64(len(reply))) {
		return
	}
	response := &wire.GetValueResponse{}
	if err := response.Decode(reply); err != nil {
		FailValue(x.rw, err)
		return
	}
	if response.Value == nil {
		http.Error(x.rw, "no value has this key", http.StatusNotFound)
		return
	}
	x.send(response.Value)
}

func (x *exchange) send(value *wire.Value) {
	header := x.rw.Header()
	header.Set("Content-Type", value.ContentType)
	if value.ContentType == "" {
		header.Set("Content-Type", "application/octet-stream")
	}
	// Visitors choose the bytes and their type, so a value must not run as a page of the site.
	header.Set("X-Content-Type-Options", "nosniff")
	header.Set("Content-Security-Policy", "sandbox")

	if x.rule.ETag {
		sum := sha256.Sum256(value.Data)
		header.Set("Etag", `"`+hex.EncodeToString(sum[:16])+`"`)
	}
	modified := time.Time{}
	if x.rule.LastModified {
		modified = time.UnixMilli(value.ModifiedAt)
	}
	if strings.Count(x.req.Header.Get("Range"), ",") >= x.settings.MaxRanges {
		x.req.Header.Del("Range")
	}
	http.ServeContent(x.rw, x.req, "", modified, bytes.NewReader(value.Data))
}
