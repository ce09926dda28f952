package store

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"syscall"

	"github.com/traefik-lscache/traefik-lscache/agent/internal/index"
	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

const (
	bodiesName = "bodies"
	// BlockSize is how many bytes one checksum covers.
	BlockSize = 64 << 10
	diskBlock = 4096
	// O_NONBLOCK means nothing for a file, but saves Go three system calls to find that out.
	neverPolled = syscall.O_NONBLOCK
)

var (
	// Encodings lists the compressed copies that an entry can have.
	Encodings = []string{"gzip", "br", "zstd"}

	// ErrTooLarge means that the entry can never fit.
	ErrTooLarge = errors.New("the entry is too large for the store")
	// ErrNotFound means that the entry or its body is not in the store.
	ErrNotFound = errors.New("no such entry")

	errNoRoom      = errors.New("the store is full of bodies that are still being written")
	errDamagedBody = errors.New("the body file is damaged")

	castagnoli = crc32.MakeTable(crc32.Castagnoli)
)

// onDisk counts a whole block for an empty file too, which bounds the number of files.
func onDisk(size int64) int64 { return max(1, (size+diskBlock-1)/diskBlock) * diskBlock }

// bodyPath names a file by the writer's id and the store's own random serial, so that no path ever
// holds other bytes, even if a writer repeats an id.
func bodyPath(place index.Place, encoding string) string {
	var serial [4]byte
	binary.BigEndian.PutUint32(serial[:], place.Serial)
	digits := hex.EncodeToString(serial[:])
	path := bodiesName + "/" + digits[:2] + "/" + hex.EncodeToString(place.ID[:]) + "-" + digits
	if encoding != "" {
		path += "." + encoding
	}
	return path
}

// checksums is the running CRC-32C of each block of a body.
type checksums struct {
	sums []byte
	size int64
}

func (c *checksums) Write(data []byte) (int, error) {
	for rest := data; len(rest) > 0; {
		used := int(c.size % BlockSize)
		if used == 0 {
			c.sums = append(c.sums, 0, 0, 0, 0)
		}
		n := min(len(rest), BlockSize-used)
		last := c.sums[len(c.sums)-4:]
		binary.BigEndian.PutUint32(last, crc32.Update(binary.BigEndian.Uint32(last), castagnoli, rest[:n]))
		c.size += int64(n)
		rest = rest[n:]
	}
	return len(data), nil
}

func (c *checksums) verify(body *pb.Body) error {
	if c.size != body.Size || !bytes.Equal(c.sums, body.Checksums) {
		return errDamagedBody
	}
	return nil
}

// Writer writes one body. Nothing refers to its file until the store commits it.
type Writer struct {
	store    *Store
	place    index.Place
	encoding string
	file     *os.File
	sums     checksums
	account  account
	failure  error
	kept     bool
	detached bool
}

// Create starts the body of a new entry. Its size is negative if it is not known. The caller must
// close the writer.
func (s *Store) Create(entry *pb.Entry, size int64) (*Writer, error) {
	id, err := ParseID(entry.Id)
	if err != nil {
		return nil, err
	}
	if s.Loading() {
		return nil, ErrLoading
	}
	opened, err := s.open(entry.Subject.Site, entry.Subject.Key, entry.Variant, size)
	if err != nil {
		return nil, err
	}
	s.makeRoom()
	w, err := s.create(index.Place{ID: id, Serial: rand.Uint32()}, "", opened)
	if err != nil {
		s.abandonAccount(&opened)
	}
	return w, err
}

func (s *Store) abandonAccount(a *account) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.settle(a)
}

func (s *Store) create(place index.Place, encoding string, opened account) (*Writer, error) {
	name := bodyPath(place, encoding)
	path := s.path(name)
	s.unnamed.Store(name, true)
	const flags = os.O_RDWR | os.O_CREATE | os.O_EXCL | neverPolled
	file, err := os.OpenFile(path, flags, fileMode)
	if errors.Is(err, os.ErrNotExist) {
		if err = errors.Join(s.restore(), os.MkdirAll(filepath.Dir(path), dirMode)); err == nil {
			file, err = os.OpenFile(path, flags, fileMode)
		}
	}
	if err != nil {
		s.unnamed.Delete(name)
		return nil, s.failed(err)
	}
	return &Writer{store: s, place: place, encoding: encoding, file: file, account: opened}, nil
}

// Write appends to the body, and evicts entries if it needs their room. The first failure is final.
// It gives the body's room back at once, because the writer may stay open long after, for the body's readers.
func (w *Writer) Write(data []byte) (int, error) {
	if w.failure != nil {
		return 0, w.failure
	}
	if w.failure = w.append(data); w.failure != nil {
		w.store.abandonAccount(&w.account)
		return 0, w.failure
	}
	return w.sums.Write(data)
}

func (w *Writer) append(data []byte) error {
	s := w.store
	if err := s.charge(&w.account, int64(len(data))); err != nil {
		return err
	}
	s.keepQuota(w.account.site)
	s.makeRoom()
	if _, err := w.file.WriteAt(data, w.sums.size); err != nil {
		return s.failed(err)
	}
	return nil
}

// Size is the number of bytes written.
func (w *Writer) Size() int64 { return w.sums.size }

// Detach hands over the open file, which stays readable whatever becomes of the entry. The caller
// must close it, after closing the writer.
func (w *Writer) Detach() *os.File {
	w.detached = true
	return w.file
}

func (w *Writer) body() *pb.Body {
	return &pb.Body{Encoding: w.encoding, Size: w.sums.size, Checksums: w.sums.sums, Path: bodyPath(w.place, w.encoding)}
}

// keep passes the body's bytes from the writer's account to the index's. It needs mu.
func (w *Writer) keep() {
	w.kept = true
	w.store.settle(&w.account)
}

// Close deletes the file unless it was committed.
func (w *Writer) Close() {
	name := bodyPath(w.place, w.encoding)
	if !w.kept {
		w.store.abandonAccount(&w.account)
		w.store.unlink(name)
	}
	// The entry's record and the rounding to blocks count only now.
	w.store.keepQuota(w.account.site)
	w.store.unnamed.Delete(name)
	if !w.detached {
		// Checksums cover a write that fails this late.
		_ = w.file.Close()
	}
}

func (s *Store) unlink(name string) {
	if err := os.Remove(s.path(name)); err != nil && !errors.Is(err, os.ErrNotExist) {
		s.warn("cannot delete a body", err)
		s.leftovers.Store(true)
	}
}

// ReadBody returns the verified bytes of one of an entry's bodies. Damage removes the entry.
func (s *Store) ReadBody(entry *pb.Entry, body *pb.Body) ([]byte, error) {
	file, err := os.OpenFile(s.path(body.Path), os.O_RDONLY|neverPolled, 0)
	if err != nil {
		return nil, s.unreadable(entry, err)
	}
	defer file.Close()
	data := make([]byte, body.Size)
	if _, err := io.ReadFull(file, data); err != nil {
		return nil, s.unreadable(entry, fmt.Errorf("%w: %w", errDamagedBody, err))
	}
	var sums checksums
	_, _ = sums.Write(data)
	if err := sums.verify(body); err != nil {
		return nil, s.unreadable(entry, err)
	}
	return data, nil
}

// CheckBody makes sure that a body's file is there, at its full size. Damage removes the entry.
func (s *Store) CheckBody(entry *pb.Entry, body *pb.Body) error {
	info, err := os.Stat(s.path(body.Path))
	if err == nil && info.Size() != body.Size {
		err = errDamagedBody
	}
	if err != nil {
		return s.unreadable(entry, err)
	}
	return nil
}

// OpenBody opens a body of an entry. Its reader is the one to verify the checksums.
func (s *Store) OpenBody(id index.ID, encoding string) (file *os.File, size int64, err error) {
	if s.Loading() {
		return nil, 0, ErrLoading
	}
	found := s.byID(id)
	if found == nil {
		return nil, 0, ErrNotFound
	}
	for _, body := range found.Entry.Bodies {
		if body.Encoding != encoding {
			continue
		}
		if err := s.CheckBody(found.Entry, body); err != nil {
			return nil, 0, err
		}
		file, err := os.OpenFile(s.path(body.Path), os.O_RDONLY|neverPolled, 0)
		return file, body.Size, err
	}
	return nil, 0, ErrNotFound
}

// unreadable removes the entry if the error lies in its file, and not in a passing lack of descriptors.
func (s *Store) unreadable(entry *pb.Entry, err error) error {
	if errors.Is(err, os.ErrNotExist) || errors.Is(err, errDamagedBody) {
		if id, idErr := ParseID(entry.Id); idErr != nil || !s.Drop(id, pb.Removal_CAUSE_DAMAGED) {
			return ErrNotFound
		}
	}
	s.warn("cannot read a body", fmt.Errorf("%s%s: %w", entry.Subject.Host, entry.Subject.Url, err))
	return err
}
