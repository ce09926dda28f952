package agentclient

import (
	"bytes"
	"errors"
	"io"
	"math/rand"
	"net/http"
	"testing"
)

func reply(body []byte, status string) *http.Response {
	return &http.Response{Body: io.NopCloser(bytes.NewReader(body)), Trailer: http.Header{"Grpc-Status": {status}, "Grpc-Message": {"no%20room"}}}
}

// checkFrames reads messages until an error, which may be io.EOF only if they make up the whole input.
func checkFrames(t *testing.T, input []byte) {
	response := reply(input, "0")
	var read []byte
	message, err := readMessage(response)
	for ; err == nil; message, err = readMessage(response) {
		read = append(read, frame(message)...)
	}
	if !bytes.HasPrefix(input, read) || errors.Is(err, io.EOF) != (len(read) == len(input)) {
		t.Fatalf("read %x of %x, then %v", read, input, err)
	}
}

func TestCutStreamsNeverEndWell(t *testing.T) {
	random := rand.New(rand.NewSource(1))
	for i := 0; i < 2000; i++ {
		var input []byte
		for n := random.Intn(4); n >= 0; n-- {
			message := make([]byte, random.Intn(6))
			random.Read(message)
			input = append(input, frame(message)...)
		}
		checkFrames(t, input[:random.Intn(len(input)+1)])
	}
}

func FuzzFrames(f *testing.F) {
	f.Add(append(frame([]byte("one")), frame(nil)...))
	f.Fuzz(checkFrames)
}

func TestCode(t *testing.T) {
	_, err := readMessage(reply(nil, "8"))
	if Code(err) != CodeResourceExhausted || err.Error() != "gRPC status 8: no room" {
		t.Errorf("code %d for %v", Code(err), err)
	}
	if Code(nil) != CodeOK || Code(io.ErrClosedPipe) != CodeUnavailable {
		t.Error("want OK without an error, and UNAVAILABLE for one of the connection")
	}
}
