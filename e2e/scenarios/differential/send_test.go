package differential

import (
	"cmp"
	"compress/gzip"
	"encoding/base64"
	"fmt"
	"io"
	"mime"
	"mime/multipart"
	"net/http"
	"regexp"
	"strings"

	"github.com/andybalholm/brotli"
	"github.com/klauspost/compress/zstd"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
)

// answer is a reply as its visitor understands it.
type answer struct {
	*harness.Reply
	content  string   // the body, decoded
	received []string // what the origin was asked meanwhile
}

func (r *rig) client(s step) *harness.Client {
	name := s.visitor.address + s.protocol
	if r.clients[name] == nil {
		client := r.scenario.From(s.visitor.address)
		switch s.protocol {
		case http1TLS:
			client = client.TLS()
		case http2:
			client = client.TLS().HTTP2()
		case http3:
			client = client.HTTP3()
		}
		r.clients[name] = client
	}
	return r.clients[name]
}

var challenge = regexp.MustCompile(`nonce="([^"]*)", opaque="([^"]*)"`)

// send logs the visitor in as the chain's guard wants it.
func (r *rig) send(c chain, host string, s step) answer {
	exchange := func(more ...string) *harness.Reply {
		client := r.client(s)
		headers := append([]string{"Host: " + host, "X-Chain: " + c.name()}, append(more, s.headers...)...)
		return client.Begin(client.Request(s.method, s.target, bodyOf(s), headers...)).Result()
	}
	var reply *harness.Reply
	switch user := s.visitor.name; c.neighbour.name {
	case "basicAuth":
		reply = exchange("Authorization: Basic " + base64.StdEncoding.EncodeToString([]byte(user+":"+password)))
	case "forwardAuth":
		reply = exchange("X-Token: " + user)
	case "digestAuth":
		reply = exchange()
		if asked := challenge.FindStringSubmatch(reply.Header.Get("WWW-Authenticate")); asked != nil {
			reply = exchange(digestLogin(s, asked[1], asked[2]))
		}
	default:
		reply = exchange()
	}

	asked := r.cached
	if c.cache == "" {
		asked = r.control
	}
	a := answer{Reply: reply, received: asked.take(host)}
	if a.Err == nil && a.Text != "" {
		a.content, a.Err = decode(reply)
	}
	return a
}

func bodyOf(s step) io.Reader {
	if s.body == "" {
		return nil
	}
	return strings.NewReader(s.body)
}

// digestLogin answers a challenge (RFC 7616, 3.4). Traefik takes any start of the path as the uri.
func digestLogin(s step, nonce, opaque string) string {
	secret := md5Hex(s.visitor.name + ":" + realm + ":" + password)
	proof := md5Hex(secret + ":" + nonce + ":00000001:c:auth:" + md5Hex(s.method+":/"))
	return fmt.Sprintf(`Authorization: Digest username=%q, realm=%q, nonce=%q, opaque=%q, uri="/", algorithm=MD5, qop=auth, nc=00000001, cnonce="c", response=%q`,
		s.visitor.name, realm, nonce, opaque, proof)
}

func decode(reply *harness.Reply) (string, error) {
	var body io.Reader = strings.NewReader(reply.Text)
	var err error
	switch reply.Header.Get("Content-Encoding") {
	case "gzip":
		body, err = gzip.NewReader(body)
	case "br":
		body = brotli.NewReader(body)
	case "zstd":
		body, err = zstd.NewReader(body, zstd.WithDecoderConcurrency(1))
	}
	if err != nil {
		return "", err
	}
	if kind, parameters, _ := mime.ParseMediaType(reply.Header.Get("Content-Type")); kind == "multipart/byteranges" && reply.Code == http.StatusPartialContent {
		return joinParts(multipart.NewReader(body, parameters["boundary"]))
	}
	content, err := io.ReadAll(body)
	return string(content), err
}

func joinParts(parts *multipart.Reader) (string, error) {
	var content string
	for {
		part, err := parts.NextPart()
		if err == io.EOF { //nolint:errorlint // A wrapped one is a body that was cut short.
			return content, nil
		}
		var data []byte
		if err == nil {
			data, err = io.ReadAll(part)
			content += part.Header.Get("Content-Range") + "\n" + string(data) + "\n"
		}
		if err != nil {
			return content, err
		}
	}
}

// withTags fills in the placeholders of a step's conditions.
func (s step) withTags(given, backends answer) step {
	tag := func(a answer) string {
		if a.Reply == nil {
			return ""
		}
		return cmp.Or(a.Header.Get("ETag"), `"none"`)
	}
	return s.replace(givenTag, tag(given)).replace(backendTag, tag(backends))
}
