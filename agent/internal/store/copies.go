package store

import (
	"bufio"
	"errors"
	"io"
	"os"

	"github.com/traefik-lscache/traefik-lscache/agent/internal/index"
	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

// Encoder compresses a body from source to target.
type Encoder func(encoding string, target io.Writer, source io.Reader) error

// AddCopies compresses an entry's body in every encoding, once, and keeps the copies that are
// smaller. It returns all of the entry's bodies, or nil if it added none.
func (s *Store) AddCopies(id index.ID, encode Encoder) ([]*pb.Body, error) {
	found := s.byID(id)
	if found == nil || found.Compressed {
		return nil, nil
	}
	var smaller []*Writer
	opened := account{site: found.Entry.Subject.Site}
	for _, encoding := range Encodings {
		w, err := s.create(found.Place, encoding, opened)
		if errors.Is(err, os.ErrExist) {
			// A crash left this copy unrecorded, so no reader has been told its path.
			s.unlink(bodyPath(found.Place, encoding))
			w, err = s.create(found.Place, encoding, opened)
		}
		if err != nil {
			return nil, err
		}
		defer w.Close()
		if err := s.encode(found.Entry, w, encode); err != nil && !errors.Is(err, ErrTooLarge) {
			return nil, err
		} else if err == nil && w.Size() < found.Entry.Bodies[0].Size {
			smaller = append(smaller, w)
		}
	}
	return s.commitCopies(found.Place, smaller)
}

// encode verifies the source as it goes, or damage would pass into a copy with a good checksum.
func (s *Store) encode(entry *pb.Entry, w *Writer, encode Encoder) error {
	body := entry.Bodies[0]
	source, err := os.Open(s.path(body.Path))
	if err != nil {
		return s.unreadable(entry, err)
	}
	defer source.Close()
	var sums checksums
	target := bufio.NewWriterSize(w, int(min(body.Size, BlockSize)))
	if err := encode(w.encoding, target, io.TeeReader(source, &sums)); err != nil {
		return err
	}
	if err := sums.verify(body); err != nil {
		return s.unreadable(entry, err)
	}
	return target.Flush()
}

func (s *Store) commitCopies(place index.Place, copies []*Writer) ([]*pb.Body, error) {
	s.writes.Lock()
	defer s.writes.Unlock()
	slot, found, err := s.current(place.ID)
	if err != nil || found.Serial != place.Serial {
		return nil, ErrNotFound
	}
	entry, place := found.Entry, found.Place
	if len(copies) > 0 {
		for _, w := range copies {
			entry.Bodies = append(entry.Bodies, w.body())
		}
		frame, err := encodeEntry(entry, place.Serial, found.Stale)
		if err != nil {
			return nil, err
		}
		if place, err = s.appendEntry(frame, place); err != nil {
			return nil, err
		}
	}
	item := itemOf(entry, place, 0)
	s.recordBytes += int64(place.Length) - int64(found.Length)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.index.Amend(slot, place, item.Cost, item.Copies)
	for _, w := range copies {
		w.keep()
	}
	if len(copies) == 0 {
		return nil, nil
	}
	if s.over(highWater) {
		signal(s.wake)
	}
	return entry.Bodies, nil
}
