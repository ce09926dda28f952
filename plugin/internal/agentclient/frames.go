package agentclient

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"strings"
)

// The gRPC status codes that callers tell apart.
const (
	CodeOK                = 0
	CodeInvalidArgument   = 3
	CodePermissionDenied  = 7
	CodeResourceExhausted = 8
	CodeUnavailable       = 14
	CodeUnauthenticated   = 16
)

const (
	prefixSize = 5 // a compression flag and a big-endian length
	maxMessage = 32 << 20

	// A status travels in its error's text, because the interpreter cannot unwrap its own error types.
	statusPrefix = "gRPC status "
)

// Code returns the gRPC status of a call's error. Failures of the connection are CodeUnavailable.
func Code(err error) int {
	if err == nil {
		return CodeOK
	}
	text, found := strings.CutPrefix(err.Error(), statusPrefix)
	digits, _, _ := strings.Cut(text, ":")
	code, parseErr := strconv.Atoi(digits)
	if !found || parseErr != nil {
		return CodeUnavailable
	}
	return code
}

func frame(message []byte) []byte {
	framed := make([]byte, prefixSize, prefixSize+len(message))
	binary.BigEndian.PutUint32(framed[1:], uint32(len(message)))
	return append(framed, message...)
}

// readMessage returns io.EOF when the call has ended well.
func readMessage(response *http.Response) ([]byte, error) {
	prefix := make([]byte, prefixSize)
	if _, err := io.ReadFull(response.Body, prefix); err != nil {
		return nil, endOfCall(response, err)
	}
	size := binary.BigEndian.Uint32(prefix[1:])
	if prefix[0] != 0 || size > maxMessage {
		return nil, fmt.Errorf("not a gRPC message from an lscache agent (HTTP status %d)", response.StatusCode)
	}
	message := make([]byte, size)
	if _, err := io.ReadFull(response.Body, message); err != nil {
		return nil, fmt.Errorf("incomplete gRPC message: %s", err.Error()) // an io.EOF here is no good end
	}
	return message, nil
}

// An older agent acknowledges the data of a put before it answers its commit.
const maxReplies = 2

func readLast(response *http.Response) ([]byte, error) {
	last, err := readMessage(response)
	for replies := 1; err == nil && replies <= maxReplies; replies++ {
		var next []byte
		if next, err = readMessage(response); err == nil {
			last = next
		} else if errors.Is(err, io.EOF) {
			return last, nil
		}
	}
	if err == nil {
		err = errors.New("too many replies to one message")
	}
	return nil, err
}

func endOfCall(response *http.Response, err error) error {
	if !errors.Is(err, io.EOF) {
		return err
	}
	fields := response.Trailer
	if fields["Grpc-Status"] == nil {
		fields = response.Header // a call that fails at once has no trailers
	}
	code := fields.Get("Grpc-Status")
	if code == "0" {
		return io.EOF
	}
	if code == "" {
		return fmt.Errorf("no gRPC status in the reply (HTTP status %d)", response.StatusCode)
	}
	message, _ := url.PathUnescape(fields.Get("Grpc-Message"))
	return errors.New(statusPrefix + code + ": " + message)
}
