package fill

import (
	"errors"
	"io"
)

// This file reads bodies chunk by chunk: from memory, from the agent's files, or from the agent.

// ErrTooLarge ends a ReadAll that is past its limit.
var ErrTooLarge = errors.New("the body is too large")

// Stream is part of a body.
type Stream struct {
	// Next returns a chunk that is valid until the next call, or io.EOF after the last.
	Next func() ([]byte, error)
	// Close must be called once, from the goroutine that reads.
	Close func()
}

// StreamOf returns a stream of one chunk.
func StreamOf(data []byte) *Stream {
	return Prepend(data, FailedStream(io.EOF))
}

// FailedStream returns a stream that has only an error.
func FailedStream(cause error) *Stream {
	return &Stream{Next: func() ([]byte, error) { return nil, cause }, Close: func() {}}
}

// Prepend puts a chunk in front of a stream.
func Prepend(first []byte, rest *Stream) *Stream {
	next := func() ([]byte, error) {
		if len(first) == 0 {
			return rest.Next()
		}
		chunk := first
		first = nil
		return chunk, nil
	}
	return &Stream{Next: next, Close: rest.Close}
}

// Primed reads the first chunk ahead, so that a body which cannot be read is known before any
// header is sent. It closes the stream if it fails.
func Primed(s *Stream) (*Stream, error) {
	first, err := s.Next()
	if err == nil {
		return Prepend(first, s), nil
	}
	s.Close()
	if errors.Is(err, io.EOF) {
		return StreamOf(nil), nil
	}
	return nil, err
}

// ReadAll reads and closes a stream.
func ReadAll(s *Stream, expected, limit int64) ([]byte, error) {
	if expected > limit {
		s.Close()
		return nil, ErrTooLarge
	}
	if expected < 0 {
		expected = 0
	}
	data := make([]byte, 0, expected)
	for int64(len(data)) <= limit {
		chunk, err := s.Next()
		if err != nil {
			s.Close()
			return finished(data, err)
		}
		data = append(data, chunk...)
	}
	s.Close()
	return nil, ErrTooLarge
}

func finished(data []byte, err error) ([]byte, error) {
	if errors.Is(err, io.EOF) {
		return data, nil
	}
	return nil, err
}
