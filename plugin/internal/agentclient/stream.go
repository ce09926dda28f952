package agentclient

import (
	"context"
	"encoding/binary"
	"io"
	"net/http"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/host"
)

// Stream is a two-way call. Send may run on several goroutines, Receive on one.
type Stream struct {
	sending  *io.PipeWriter
	cancel   context.CancelFunc
	answered chan struct{} // closed once response or err is set
	response *http.Response
	err      error
	scratch  []byte
}

// Open starts a two-way call that lasts until Close or the end of ctx.
func (c *Client) Open(ctx context.Context, method string) *Stream {
	ctx, cancel := context.WithCancel(ctx)
	source, sending := io.Pipe()
	request := c.newCall(ctx, method)
	request.Body = source
	request.ContentLength = -1
	s := &Stream{sending: sending, cancel: cancel, answered: make(chan struct{}), scratch: make([]byte, prefixSize)}
	// The transport does not watch the context while it waits for more of the request.
	host.OnDone(ctx, func() { _ = sending.CloseWithError(context.Canceled) })
	transport := c.calls
	if method == Watch {
		transport = c.leases
	}
	host.Go(func() {
		s.response, s.err = transport.RoundTrip(request) //nolint:bodyclose // Close does
		close(s.answered)
	})
	return s
}

// Send blocks until the transport has taken the message.
func (s *Stream) Send(message []byte) error {
	_, err := s.sending.Write(frame(message))
	return err
}

// SendData sends a PutRequest of data alone, without the two copies that encoding one would make.
// It must not run on two goroutines at once.
func SendData(s *Stream, data []byte) error {
	const dataTag = 2<<3 | 2
	framed := append(binary.AppendUvarint(append(s.scratch[:prefixSize], dataTag), uint64(len(data))), data...)
	binary.BigEndian.PutUint32(framed[1:], uint32(len(framed)-prefixSize))
	s.scratch = framed
	_, err := s.sending.Write(framed)
	return err
}

// CloseSend tells the agent that no message follows.
func (s *Stream) CloseSend() {
	_ = s.sending.Close()
}

// Receive returns io.EOF when the agent has ended the call well. Any error ends the stream.
func (s *Stream) Receive() ([]byte, error) {
	<-s.answered
	if s.err != nil {
		s.cancel()
		return nil, s.err
	}
	message, err := readMessage(s.response)
	if err != nil {
		s.cancel()
	}
	return message, err
}

// Close abandons the call.
func (s *Stream) Close() {
	s.cancel()
	host.Go(func() {
		<-s.answered
		if s.response != nil {
			_ = s.response.Body.Close()
		}
	})
}
