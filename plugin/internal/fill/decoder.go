package fill

import (
	"compress/gzip"
	"errors"
	"io"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/spawn"
)

// Decoder undoes gzip on a body that is written to it.
type Decoder struct {
	input *io.PipeWriter
	done  chan error
}

// NewDecoder passes the decoded bytes to output, on another goroutine. Close must follow.
func NewDecoder(output func(data []byte) error) *Decoder {
	source, input := io.Pipe()
	d := &Decoder{input: input, done: make(chan error, 1)}
	spawn.Go(func() {
		err := ErrBroken
		defer func() {
			_ = source.CloseWithError(ErrBroken)
			d.done <- err
		}()
		err = decode(source, output)
	})
	return d
}

func decode(source io.Reader, output func(data []byte) error) error {
	decoded, err := gzip.NewReader(source)
	if err != nil {
		return err
	}
	chunk := make([]byte, blockSize/2)
	for err == nil {
		var n int
		n, err = decoded.Read(chunk)
		if n > 0 {
			if outputErr := output(chunk[:n]); outputErr != nil {
				return outputErr
			}
		}
	}
	if errors.Is(err, io.EOF) {
		return nil
	}
	return err
}

// Write takes compressed bytes.
func (d *Decoder) Write(data []byte) error {
	_, err := d.input.Write(data)
	return err
}

// Close waits for the last output, and fails unless the stream was whole and its checksum right.
func (d *Decoder) Close() error {
	_ = d.input.Close()
	err := <-d.done // the interpreter cannot return a receive directly
	return err
}
