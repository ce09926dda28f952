// Package backup reads and writes the files of `lscache backup`.
//
// A file is one gzip stream: the line "lscache values 1", then each lscache.v1.Value after its
// length as a varint. gzip's own checksum and length show damage and a missing end.
package backup

import (
	"bufio"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"strings"

	"google.golang.org/protobuf/encoding/protodelim"

	"github.com/traefik-lscache/traefik-lscache/agent/internal/kv"
	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

const (
	title  = "lscache values "
	header = title + "1\n"
)

// ErrOtherFile means that a file does not start as a backup does.
var ErrOtherFile = errors.New("it is not a file of lscache backup")

// Writer writes one backup.
type Writer struct{ stream *gzip.Writer }

// NewWriter starts a backup.
func NewWriter(target io.Writer) (*Writer, error) {
	stream, err := gzip.NewWriterLevel(target, gzip.BestSpeed)
	if err == nil {
		_, err = io.WriteString(stream, header)
	}
	return &Writer{stream}, err
}

// Add writes a value.
func (w *Writer) Add(value *pb.Value) error {
	_, err := protodelim.MarshalTo(w.stream, value)
	return err
}

// Finish ends the backup. Without it, the file reads as cut short.
func (w *Writer) Finish() error { return w.stream.Close() }

// Read passes on each value. Only a nil error at the end says that they were sound.
func Read(source io.Reader, take func(*pb.Value) error) error {
	stream, err := gzip.NewReader(source)
	if err != nil {
		return ErrOtherFile
	}
	reader := bufio.NewReader(stream)
	switch line, err := reader.ReadSlice('\n'); {
	case string(line) == header:
	case err == nil && strings.HasPrefix(string(line), title):
		return fmt.Errorf("it has format %.10q and this release reads format 1", line[len(title):len(line)-1])
	default:
		return ErrOtherFile
	}
	for {
		if _, err := reader.Peek(1); errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return damaged(err)
		}
		value := &pb.Value{}
		if err := (protodelim.UnmarshalOptions{MaxSize: 2 * kv.MaxData}).UnmarshalFrom(reader, value); err != nil {
			return damaged(err)
		}
		if err := take(value); err != nil {
			return err
		}
	}
}

func damaged(cause error) error { return fmt.Errorf("it is damaged or cut short: %w", cause) }
