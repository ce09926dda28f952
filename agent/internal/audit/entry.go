package audit

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"mime"
	"net/http"
	"slices"
	"strings"

	"github.com/andybalholm/brotli"
	"github.com/klauspost/compress/flate"
	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zlib"
	"github.com/klauspost/compress/zstd"
	"golang.org/x/net/html/charset"

	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

// maxWindow bounds the memory that a stored zstd frame can ask for.
const maxWindow = 128 << 20

// Search looks in an entry's headers and in its body, which open gives from the start at each call.
// An error means that some of the body went unread.
func (t *Texts) Search(entry *pb.Entry, open func() io.ReadCloser) ([]*pb.Match, error) {
	var matches []*pb.Match
	add := func(header string, texts []string) {
		for _, text := range texts {
			if !slices.ContainsFunc(matches, func(m *pb.Match) bool { return m.Text == text && m.Header == header }) {
				matches = append(matches, &pb.Match{Text: text, Header: header})
			}
		}
	}
	header := http.Header{}
	for _, line := range entry.Headers {
		header.Add(line.Name, string(line.Value))
		add(line.Name, t.addFrom(nil, line.Value))
	}
	for _, label := range charsets(header) {
		found, err := t.inBody(open(), header, label)
		add("", found)
		if err != nil {
			return matches, err
		}
	}
	return matches, nil
}

// charsets always has "", the bytes as they are, since servers often label UTF-8 as something else.
func charsets(header http.Header) []string {
	_, parameters, _ := mime.ParseMediaType(header.Get("Content-Type"))
	if encoding, name := charset.Lookup(parameters["charset"]); encoding != nil && name != "utf-8" {
		return []string{"", name}
	}
	return []string{""}
}

func (t *Texts) inBody(stored io.ReadCloser, header http.Header, label string) ([]string, error) {
	defer stored.Close()
	buffered := bufio.NewReader(stored)
	if _, err := buffered.Peek(1); err == io.EOF {
		return nil, nil
	}
	var body io.Reader = buffered
	codings := strings.Split(strings.ToLower(strings.Join(header.Values("Content-Encoding"), ",")), ",")
	for _, coding := range slices.Backward(codings) {
		decoded, err := decode(strings.TrimSpace(coding), body)
		if err != nil {
			return nil, err
		}
		defer decoded.Close()
		body = decoded
	}
	if encoding, _ := charset.Lookup(label); encoding != nil {
		body = encoding.NewDecoder().Reader(body)
	}
	return t.In(body)
}

func decode(coding string, body io.Reader) (io.ReadCloser, error) {
	switch coding {
	case "", "identity":
		return io.NopCloser(body), nil
	case "gzip", "x-gzip":
		return gzip.NewReader(body)
	case "deflate":
		return inflate(body)
	case "br":
		return io.NopCloser(brotli.NewReader(body)), nil
	case "zstd":
		decoder, err := zstd.NewReader(body, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(maxWindow))
		if err != nil {
			return nil, err
		}
		return decoder.IOReadCloser(), nil
	}
	return nil, fmt.Errorf("the coding %.40q is unknown", coding)
}

// inflate also takes the bare stream that some servers send under this name (RFC 9110, 8.4.1.2).
func inflate(body io.Reader) (io.ReadCloser, error) {
	head := make([]byte, 2)
	if _, err := io.ReadFull(body, head); err != nil {
		return nil, err
	}
	body = io.MultiReader(bytes.NewReader(head), body)
	if head[0]&0x0f == 8 && (int(head[0])<<8|int(head[1]))%31 == 0 {
		return zlib.NewReader(body)
	}
	return flate.NewReader(body), nil
}
