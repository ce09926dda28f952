// Package journal is an append-only file of checksummed records.
//
//	header: "LSCACHE\n" | format version (4) | mark (8) | CRC-32C of these (4)
//	record: CRC-32C of the rest (4) | length of the payload (4) | kind (1) | payload
//
// Numbers are big-endian. The mark is the file's length at the last Sync. Damage past the mark is a
// write that a crash cut short, and is cut off. Damage before it has destroyed something that was
// promised to be durable, and Open says so.
package journal

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"os"
	"sync"
	"sync/atomic"
)

// Version is the format that this release writes. It reads every earlier one.
const Version = 1

// MaxPayload is the size of the largest record.
const MaxPayload = 64 << 20

const (
	magic      = "LSCACHE\n"
	headerSize = 24
	frameSize  = 9
)

var (
	// ErrDamaged means that the file does not hold what was written.
	ErrDamaged = errors.New("the journal is damaged")
	// ErrNewer means that a later release wrote the file.
	ErrNewer = errors.New("the store was written by a newer release of lscache")

	castagnoli = crc32.MakeTable(crc32.Castagnoli)
	flush      = (*os.File).Sync // tests cut the power here
)

// Record is one appended item.
type Record struct {
	Kind    byte
	Payload []byte
	Offset  int64
}

// Length is the space that the record takes in the file.
func (r Record) Length() uint32 { return uint32(frameSize + len(r.Payload)) }

// Frame appends the encoding of a record to frames.
func Frame(frames []byte, kind byte, payload []byte) []byte {
	start := len(frames)
	frames = append(frames, 0, 0, 0, 0)
	frames = binary.BigEndian.AppendUint32(frames, uint32(len(payload)))
	frames = append(append(frames, kind), payload...)
	binary.BigEndian.PutUint32(frames[start:], crc32.Checksum(frames[start+4:], castagnoli))
	return frames
}

func unframe(frame []byte, offset int64) (Record, error) {
	if len(frame) < frameSize || int64(binary.BigEndian.Uint32(frame[4:])) != int64(len(frame)-frameSize) ||
		binary.BigEndian.Uint32(frame) != crc32.Checksum(frame[4:], castagnoli) {
		return Record{}, fmt.Errorf("%w at byte %d", ErrDamaged, offset)
	}
	return Record{Kind: frame[8], Payload: frame[frameSize:], Offset: offset}, nil
}

// Journal is an open file. Append and Reset need one writer at a time; the rest is safe beside them.
type Journal struct {
	file *os.File
	size atomic.Int64

	syncing sync.Mutex
	synced  int64
	closed  bool
}

// Create makes an empty journal, in place of any file at the path.
func Create(path string) (*Journal, error) {
	file, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE, 0o640)
	if err != nil {
		return nil, err
	}
	j := &Journal{file: file}
	if err := j.Reset(); err != nil {
		return nil, errors.Join(err, file.Close())
	}
	return j, nil
}

// Check returns the size of a journal that Open could begin to read, or the error that it would meet.
func Check(path string) (size int64, err error) {
	file, err := os.OpenFile(path, os.O_RDWR, 0)
	if err != nil {
		return 0, err
	}
	defer file.Close()
	if _, err := readHeader(file); err != nil {
		return 0, err
	}
	return file.Seek(0, io.SeekEnd)
}

// Open reads a journal and passes each record to apply. The payload is valid only during the call.
func Open(path string, apply func(Record) error) (*Journal, error) {
	file, err := os.OpenFile(path, os.O_RDWR, 0)
	if err != nil {
		return nil, err
	}
	j := &Journal{file: file}
	if err := j.replay(apply); err != nil {
		return nil, errors.Join(err, file.Close())
	}
	return j, nil
}

func (j *Journal) replay(apply func(Record) error) error {
	reader := bufio.NewReaderSize(j.file, 1<<20)
	mark, err := readHeader(reader)
	if err != nil {
		return err
	}
	end := int64(headerSize)
	var frame []byte
	for {
		if frame, err = readFrame(reader, frame); err != nil {
			break
		}
		record, err := unframe(frame, end)
		if err != nil {
			break
		}
		if err := apply(record); err != nil {
			return err
		}
		end += int64(len(frame))
	}
	if end < mark {
		return fmt.Errorf("%w at byte %d of %d", ErrDamaged, end, mark)
	}
	j.size.Store(end)
	j.synced = mark
	return j.file.Truncate(end)
}

func readHeader(reader io.Reader) (mark int64, err error) {
	var header [headerSize]byte
	if _, err := io.ReadFull(reader, header[:]); err != nil || string(header[:8]) != magic ||
		binary.BigEndian.Uint32(header[20:]) != crc32.Checksum(header[:20], castagnoli) {
		return 0, fmt.Errorf("%w in its header", ErrDamaged)
	}
	if version := binary.BigEndian.Uint32(header[8:]); version > Version {
		return 0, fmt.Errorf("%w (format %d; this release reads up to %d)", ErrNewer, version, Version)
	}
	return int64(binary.BigEndian.Uint64(header[12:])), nil
}

func readFrame(reader *bufio.Reader, buffer []byte) ([]byte, error) {
	start, err := reader.Peek(frameSize)
	if err != nil {
		return buffer, err
	}
	length := binary.BigEndian.Uint32(start[4:])
	if length > MaxPayload {
		return buffer, ErrDamaged
	}
	size := frameSize + int(length)
	if cap(buffer) < size {
		buffer = make([]byte, size)
	}
	_, err = io.ReadFull(reader, buffer[:size])
	return buffer[:size], err
}

func (j *Journal) writeHeader(mark int64) error {
	header := binary.BigEndian.AppendUint32([]byte(magic), Version)
	header = binary.BigEndian.AppendUint64(header, uint64(mark))
	header = binary.BigEndian.AppendUint32(header, crc32.Checksum(header, castagnoli))
	_, err := j.file.WriteAt(header, 0)
	return err
}

// Size is the offset of the next record.
func (j *Journal) Size() int64 { return j.size.Load() }

// Append writes frames, all or none, and returns the offset of the first.
func (j *Journal) Append(frames []byte) (int64, error) {
	offset := j.size.Load()
	// Writing past the end of a file that was cut short would hide the cut from At.
	if end, err := j.file.Seek(0, io.SeekEnd); err != nil || offset > headerSize && end < offset {
		return 0, errors.Join(fmt.Errorf("%w: it ends at byte %d of %d", ErrDamaged, end, offset), err)
	}
	if _, err := j.file.WriteAt(frames, offset); err != nil {
		return 0, errors.Join(err, j.file.Truncate(offset))
	}
	j.size.Add(int64(len(frames)))
	return offset, nil
}

// Read returns the record with the given offset and Length.
func (j *Journal) Read(offset int64, length uint32) (Record, error) {
	frame := make([]byte, length)
	if _, err := j.file.ReadAt(frame, offset); err != nil {
		return Record{}, fmt.Errorf("%w at byte %d: %w", ErrDamaged, offset, err)
	}
	return unframe(frame, offset)
}

// CopyTail appends everything that another journal holds from an offset on.
func (j *Journal) CopyTail(from *Journal, offset int64) error {
	length := from.Size() - offset
	_, err := io.CopyN(io.NewOffsetWriter(j.file, j.Size()), io.NewSectionReader(from.file, offset, length), length)
	if err == nil {
		j.size.Add(length)
	}
	return err
}

// Sync makes the file durable up to an offset at least. Callers that arrive together share one flush.
func (j *Journal) Sync(offset int64) error {
	j.syncing.Lock()
	defer j.syncing.Unlock()
	size := j.size.Load()
	if j.synced >= min(offset, size) {
		return nil
	}
	if j.closed {
		return os.ErrClosed
	}
	if err := flush(j.file); err != nil {
		return err
	}
	// The mark follows the flush that it vouches for. Written first, it could reach the disk without
	// the records, and a power failure would pass for damage.
	if err := j.writeHeader(size); err != nil {
		return err
	}
	j.synced = size
	return nil
}

// Reset durably empties the journal. It works on a full disk.
func (j *Journal) Reset() error {
	j.syncing.Lock()
	defer j.syncing.Unlock()
	if err := j.file.Truncate(0); err != nil {
		return err
	}
	j.size.Store(headerSize)
	j.synced = headerSize
	// Without its header the file reads as damaged, which is as good as empty. Sync writes it again.
	_ = j.writeHeader(headerSize)
	return j.file.Sync()
}

// At reports whether the path still names this journal, at its full length.
func (j *Journal) At(path string) (bool, error) {
	size := j.Size()
	named, err := os.Stat(path)
	if errors.Is(err, os.ErrNotExist) {
		return false, nil
	}
	if err != nil {
		return false, err
	}
	open, err := j.file.Stat()
	if err != nil {
		return false, err
	}
	return os.SameFile(named, open) && (size == headerSize || open.Size() >= size), nil
}

// Close closes the file without flushing it.
func (j *Journal) Close() error {
	j.syncing.Lock()
	defer j.syncing.Unlock()
	j.closed = true
	return j.file.Close()
}
