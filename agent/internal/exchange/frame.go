package exchange

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"errors"
	"io"
	"net"
	"sync"

	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

const (
	prefixSize = 8
	// maxPart bounds a request's message, and its data.
	maxPart = 1 << 20
)

var errTooLarge = errors.New("the request is too large for an exchange")

var buffers = sync.Pool{New: func() any { return new(bytes.Buffer) }}

func recycle(buffer *bytes.Buffer) {
	buffer.Reset()
	buffers.Put(buffer)
}

// readRequest returns a request and its data, which goes to recycle.
func readRequest(source io.Reader) (*pb.ExchangeRequest, *bytes.Buffer, error) {
	var prefix [prefixSize]byte
	if _, err := io.ReadFull(source, prefix[:]); err != nil {
		return nil, nil, err
	}
	messageSize, dataSize := binary.BigEndian.Uint32(prefix[:]), binary.BigEndian.Uint32(prefix[4:])
	if messageSize > maxPart || dataSize > maxPart {
		return nil, nil, errTooLarge
	}
	buffer, size := buffers.Get().(*bytes.Buffer), int(messageSize+dataSize)
	buffer.Grow(size)
	room := buffer.AvailableBuffer()[:size]
	if _, err := io.ReadFull(source, room); err != nil {
		return nil, nil, err
	}
	buffer.Write(room)
	request := &pb.ExchangeRequest{}
	return request, buffer, json.Unmarshal(buffer.Next(int(messageSize)), request)
}

func writeResponse(target io.Writer, response *pb.ExchangeResponse, data []byte) error {
	message, err := json.Marshal(response)
	if err != nil {
		return err
	}
	head := binary.BigEndian.AppendUint32(make([]byte, 0, prefixSize+len(message)), uint32(len(message)))
	parts := net.Buffers{append(binary.BigEndian.AppendUint32(head, uint32(len(data))), message...)}
	if len(data) > 0 {
		parts = append(parts, data)
	}
	_, err = parts.WriteTo(target)
	return err
}
