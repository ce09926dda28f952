package stream

import "sync"

// Buffers by their length.
var buffers = map[int]*sync.Pool{blockSize: {}, chunkSize: {}, wholeSize: {}}

// bufferFor returns the smallest buffer that holds size bytes or, past wholeSize, one for a chunk.
func bufferFor(size int64) *[]byte {
	length := chunkSize
	if size <= blockSize {
		length = blockSize
	} else if size > chunkSize && size <= wholeSize {
		length = wholeSize
	}
	if buffer, found := buffers[length].Get().(*[]byte); found {
		return buffer
	}
	buffer := make([]byte, length)
	return &buffer
}

// Recycle takes back a buffer.
func Recycle(buffer *[]byte) {
	buffers[len(*buffer)].Put(buffer)
}
