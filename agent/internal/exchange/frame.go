package exchange

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"errors"
	"io"
	"sync"

	"google.golang.org/protobuf/proto"

	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

const (
	prefixSize = 8
	// maxPart bounds a request's message, and its data.
	maxPart = 1 << 20
)

var errTooLarge = errors.New("the request is too large for an exchange")

var buffers = sync.Pool{New: func() any { return new(bytes.Buffer) }}

// request is an ExchangeRequest as it came.
type request struct {
	*pb.ExchangeRequest
	inJSON bool
	data   *bytes.Buffer // valid until recycle
}

func (r *request) recycle() {
	r.data.Reset()
	buffers.Put(r.data)
}

func readRequest(source io.Reader) (*request, error) {
	var prefix [prefixSize]byte
	if _, err := io.ReadFull(source, prefix[:]); err != nil {
		return nil, err
	}
	messageSize, dataSize := binary.BigEndian.Uint32(prefix[:]), binary.BigEndian.Uint32(prefix[4:])
	if messageSize > maxPart || dataSize > maxPart {
		return nil, errTooLarge
	}
	r, size := &request{ExchangeRequest: &pb.ExchangeRequest{}, data: buffers.Get().(*bytes.Buffer)}, int(messageSize+dataSize)
	r.data.Grow(size)
	room := r.data.AvailableBuffer()[:size]
	if _, err := io.ReadFull(source, room); err != nil {
		return nil, err
	}
	r.data.Write(room)
	message := r.data.Next(int(messageSize))
	if r.inJSON = bytes.HasPrefix(message, []byte("{")); r.inJSON {
		return r, json.Unmarshal(message, r.ExchangeRequest)
	}
	return r, proto.Unmarshal(message, r.ExchangeRequest)
}

func writeResponse(target io.Writer, inJSON bool, response *pb.ExchangeResponse, data []byte) error {
	var message []byte
	var err error
	if inJSON {
		message, err = json.Marshal(response)
	} else {
		message, err = proto.Marshal(response)
	}
	if err != nil {
		return err
	}
	head := binary.BigEndian.AppendUint32(make([]byte, 0, prefixSize+len(message)), uint32(len(message)))
	if _, err = target.Write(append(binary.BigEndian.AppendUint32(head, uint32(len(data))), message...)); err == nil && len(data) > 0 {
		_, err = target.Write(data)
	}
	return err
}
