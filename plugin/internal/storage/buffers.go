package storage

import (
	"sync"
	"sync/atomic"
)

// Slow clients keep their buffers for long. Past this much in large ones, readers get a single block.
const maxLent = 128 << 20

var (
	buffers = map[int]*sync.Pool{blockSize: {}, chunkSize: {}, wholeSize: {}} // by length
	lent    = new(int64)
)

// BufferFor returns the smallest buffer that holds size bytes, or else one for a part of them.
func BufferFor(size int64) *[]byte {
	length := blockSize
	if size > blockSize {
		length = lend(size)
	}
	if buffer, found := buffers[length].Get().(*[]byte); found {
		return buffer
	}
	buffer := make([]byte, length)
	return &buffer
}

func lend(size int64) int {
	length := int64(chunkSize)
	if size > chunkSize && size <= wholeSize {
		length = wholeSize
	}
	if atomic.AddInt64(lent, length) > maxLent {
		atomic.AddInt64(lent, -length)
		return blockSize
	}
	return int(length)
}

// Recycle takes back a buffer.
func Recycle(buffer *[]byte) {
	length := len(*buffer)
	if length > blockSize {
		atomic.AddInt64(lent, -int64(length))
	}
	buffers[length].Put(buffer)
}

// Blocks is the pool of the smallest buffers, which hold BlockSize bytes. Each has a checksum of its own.
var Blocks = buffers[blockSize]

// BlockSize is how many bytes of a stored body one checksum covers.
const BlockSize = blockSize
