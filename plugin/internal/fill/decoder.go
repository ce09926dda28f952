package fill

import (
	"bufio"
	"compress/flate"
	"compress/gzip"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"io"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/host"
)

const memberStart = "\x1f\x8b\x08"

// Decoder undoes gzip on a body that is written to it.
type Decoder struct {
	input *io.PipeWriter
	done  chan error
}

// NewDecoder passes the decoded bytes to output, on another goroutine. Close must follow.
func NewDecoder(output func(data []byte) error) *Decoder {
	source, input := io.Pipe()
	d := &Decoder{input: input, done: make(chan error, 1)}
	host.Go(func() {
		err := ErrBroken
		defer func() {
			_ = source.CloseWithError(ErrBroken)
			d.done <- err
		}()
		err = decode(source, output)
	})
	return d
}

// decode takes what browsers take: bytes after the last member, a last member without its checksum,
// and an empty body. It refuses a member that is cut short or whose checksum is wrong.
func decode(source io.Reader, output func(data []byte) error) error {
	input := bufio.NewReader(source)
	if _, err := input.Peek(1); errors.Is(err, io.EOF) {
		return nil
	}
	for {
		if err := decodeMember(input, output); err != nil {
			return err
		}
		if next, _ := input.Peek(len(memberStart)); string(next) != memberStart {
			_, err := io.Copy(io.Discard, input)
			return err
		}
	}
}

func decodeMember(input *bufio.Reader, output func(data []byte) error) error {
	// This reads the member's header and no further.
	if _, err := gzip.NewReader(input); err != nil {
		return err
	}
	content, chunk, sum := flate.NewReader(input), make([]byte, blockSize/2), uint32(0)
	var err error
	for err == nil {
		var n int
		n, err = content.Read(chunk)
		if n > 0 {
			sum = crc32.Update(sum, crc32.IEEETable, chunk[:n])
			if outputErr := output(chunk[:n]); outputErr != nil {
				return outputErr
			}
		}
	}
	if !errors.Is(err, io.EOF) {
		return err
	}
	if n, _ := io.ReadFull(input, chunk[:8]); n >= 4 && binary.LittleEndian.Uint32(chunk) != sum {
		return gzip.ErrChecksum
	}
	return nil
}

// Write takes compressed bytes.
func (d *Decoder) Write(data []byte) error {
	_, err := d.input.Write(data)
	return err
}

// Close waits for the last output, and fails unless the content is whole.
func (d *Decoder) Close() error {
	_ = d.input.Close()
	err := <-d.done // the interpreter cannot return a receive directly
	return err
}
