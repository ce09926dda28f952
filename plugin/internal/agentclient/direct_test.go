package agentclient

import (
	"bytes"
	"math/rand"
	"testing"
)

// checkReply requires that a body is returned only for a 200 whose head is followed by just those bytes.
func checkReply(t *testing.T, input []byte, size uint8) {
	body := readReply(bytes.NewReader(input), int(size), make([]byte, int(size)+HeadRoom))
	_, rest, _ := bytes.Cut(input, endOfHead)
	if body != nil && (!bytes.HasPrefix(input, statusOK) || len(body) != int(size) || !bytes.HasPrefix(rest, body)) {
		t.Fatalf("%q gives the body %q", input, body)
	}
}

func TestReplyIsReadOnlyWhenWhole(t *testing.T) {
	const whole = "HTTP/1.1 200 OK\r\nContent-Length: 5\r\n\r\nhello"
	for end := 0; end <= len(whole); end++ {
		if body := readReply(bytes.NewReader([]byte(whole[:end])), 5, make([]byte, 5+HeadRoom)); (string(body) == "hello") != (end == len(whole)) {
			t.Errorf("%q gives %q", whole[:end], body)
		}
	}
	random := rand.New(rand.NewSource(1))
	for i := 0; i < 2000; i++ {
		input := []byte(whole)
		input[random.Intn(len(input))] = "\r\n 204"[random.Intn(6)]
		checkReply(t, input, uint8(random.Intn(8)))
	}
}

func FuzzReply(f *testing.F) {
	f.Add([]byte("HTTP/1.1 200 OK\r\n\r\nhello"), uint8(5))
	f.Fuzz(checkReply)
}
