package policy

import (
	"net/http"
	"regexp"
	"strconv"
	"strings"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/httpx"
)

const (
	// Below this size the coding's own framing eats the gain.
	minCompressibleBytes = 256

	maxAcceptEncodingBytes = 1024
)

// Copies are made once and sent often, so the coding that makes the smallest comes first.
var codings = []string{"br", "zstd", "gzip"}

var compressibleType = regexp.MustCompile(`(?i)^(text/[^;]+|[^;]+\+(json|xml|yaml)|` +
	`application/(json|x-ndjson|xml|yaml|(x-)?javascript|ecmascript|wasm|rtf|vnd\.ms-fontobject|x-font-ttf|` +
	`vnd\.apple\.mpegurl|x-mpegurl)|font/(ttf|otf)|image/(bmp|x-icon|vnd\.microsoft\.icon))\s*(;|$)`)

// NoTransform reports whether a message forbids a change of its content coding.
func NoTransform(header http.Header) bool {
	return controlOf(header["Cache-Control"]).noTransform ||
		len(header["Cdn-Cache-Control"]) > 0 && controlOf(header["Cdn-Cache-Control"]).noTransform
}

func compressible(x *Exchange) bool {
	header := x.Header
	if x.Status == http.StatusNoContent || NoTransform(header) || IsESI(header) || hasDigest(header) {
		return false
	}
	switch Coding(header) {
	case "":
		length := Length(header)
		if length >= 0 && length < minCompressibleBytes {
			return false
		}
	case "gzip":
		// Stored decoded.
	default:
		return false
	}
	return compressibleType.MatchString(httpx.First(header["Content-Type"]))
}

// hasDigest reports a checksum that another coding would make false.
func hasDigest(header http.Header) bool {
	return len(header["Content-Digest"])+len(header["Repr-Digest"])+len(header["Digest"])+len(header["Content-Md5"]) > 0
}

// Encodings returns those of br, zstd and gzip that a client takes, best first (RFC 9110, 12.5.3).
// One that it likes less than identity is left out.
func Encodings(acceptEncoding string) []string {
	if acceptEncoding == "" || len(acceptEncoding) > maxAcceptEncodingBytes {
		return nil
	}
	weights := codingWeights(acceptEncoding)
	var taken []string
	for _, coding := range codings {
		if _, named := weights[coding]; !named {
			weights[coding] = weights["*"]
		}
		if weights[coding] > 0 && weights[coding] >= weights["identity"] {
			taken = append(taken, coding)
		}
	}
	// An insertion sort is stable, so equal weights stay in our order.
	for i := 1; i < len(taken); i++ {
		for j := i; j > 0 && weights[taken[j]] > weights[taken[j-1]]; j-- {
			better := taken[j]
			taken[j] = taken[j-1]
			taken[j-1] = better
		}
	}
	return taken
}

func codingWeights(acceptEncoding string) map[string]float64 {
	weights := map[string]float64{}
	for _, member := range httpx.Split(strings.ToLower(acceptEncoding), ",") {
		name, parameter, _ := strings.Cut(member, ";")
		coding := httpx.Trim(name)
		if coding == "x-gzip" {
			coding = "gzip"
		}
		weight := weightOf(parameter)
		if earlier, repeated := weights[coding]; !repeated || weight < earlier {
			weights[coding] = weight
		}
	}
	return weights
}

// weightOf reads "q=0.5". A malformed weight counts as a refusal: identity is always safe.
func weightOf(parameter string) float64 {
	name, argument := httpx.Pair(parameter)
	if name == "" {
		return 1
	}
	weight, err := strconv.ParseFloat(argument, 64)
	if name == "q" && err == nil && weight >= 0 && weight <= 1 {
		return weight
	}
	return 0
}

// Coding returns a response's content coding, or "" for none.
func Coding(header http.Header) string {
	if len(header["Content-Encoding"]) == 0 {
		return ""
	}
	coding := strings.ToLower(strings.Join(header["Content-Encoding"], ","))
	switch coding {
	case "identity":
		return ""
	case "x-gzip":
		return "gzip"
	}
	return coding
}

// VariesOnEncoding reports whether a response's Vary names Accept-Encoding.
func VariesOnEncoding(header http.Header) bool {
	return header["Vary"] != nil && strings.Contains(strings.ToLower(httpx.Join(header["Vary"])), "accept-encoding")
}

// Length returns a response's Content-Length, or -1.
func Length(header http.Header) int64 {
	return httpx.Number(httpx.First(header["Content-Length"]))
}

// EncodedETag returns the entity tag of a compressed copy. Other bytes need another strong tag
// (RFC 9110, 8.8.3.3); a weak one holds for every coding.
func EncodedETag(etag, encoding string) string {
	if encoding == "" || etag == "" || isWeak(etag) {
		return etag
	}
	last := len(etag) - 1
	if last > 0 && etag[last] == '"' {
		return etag[:last] + "-" + encoding + `"`
	}
	return etag + "-" + encoding
}
