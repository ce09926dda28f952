package stream

import (
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/memory"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/rpc"
)

// SmallSize is the largest body that ReadSmall takes.
const SmallSize = chunkSize - rpc.HeadRoom

// ReadSmall reads and checks a whole body, in a buffer that the caller gives to Recycle afterwards.
// It is the short way for pages: on any trouble the body is nil, and Open will find the cause.
func ReadSmall(s *Store, id string, body *memory.Body) ([]byte, *[]byte) {
	buffer := bufferFor(body.Size + rpc.HeadRoom)
	if int64(len(*buffer)) < body.Size+rpc.HeadRoom {
		return nil, buffer
	}
	var data []byte
	if s.Dir == "" {
		data = rpc.ReadWhole(s.Client, id, body.Encoding, int(body.Size), *buffer)
	} else {
		data = readFile(s, body, (*buffer)[:body.Size])
	}
	if data == nil || verify(data, body.Checksums, 0) != nil {
		return nil, buffer
	}
	return data, buffer
}

func readFile(s *Store, body *memory.Body, data []byte) []byte {
	file := openFile(s, body.Path)
	if file == nil {
		return nil
	}
	n, _ := file.ReadAt(data, body.Offset)
	_ = file.Close()
	if n < len(data) {
		return nil
	}
	return data
}
