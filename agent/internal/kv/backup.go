package kv

import (
	"bytes"
	"context"
	"errors"
	"time"

	bolt "go.etcd.io/bbolt"

	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

// A page of a backup has this many values at most, and ends with the one that passes this size.
const (
	PageValues = 256
	PageBytes  = 4 << 20
)

// Export implements pb.BackupServer.
func (s *Store) Export(ctx context.Context, request *pb.ExportRequest) (page *pb.ExportResponse, err error) {
	if err := s.flush(ctx); err != nil {
		return nil, err
	}
	err = s.view(func(tx *bolt.Tx) error {
		page = readPage(tx, request.GetPageToken())
		return nil
	})
	if page.GetDamaged() > 0 {
		s.log.Error("damaged key-value items cannot be exported", "file", s.path, "values", page.GetDamaged())
	}
	return page, s.rpcError(err)
}

func readPage(tx *bolt.Tx, from []byte) *pb.ExportResponse {
	page, size := &pb.ExportResponse{}, int64(0)
	cursor := tx.Bucket(headsBucket).Cursor()
	name, _ := cursor.Seek(from)
	for ; name != nil && len(page.Values) < PageValues && size < PageBytes; name, _ = cursor.Next() {
		value, err := readValue(tx, name)
		if err != nil {
			page.Damaged++
			continue
		}
		page.Values = append(page.Values, value)
		size += Size(value)
	}
	page.NextPageToken = bytes.Clone(name)
	return page
}

// ReadFile passes on the pages of a store's file that no agent has open. It leaves the file as it is.
func ReadFile(path string, take func(*pb.ExportResponse) error) error {
	return guard(func() error {
		db, err := bolt.Open(path, 0, &bolt.Options{ReadOnly: true, Timeout: time.Second})
		if err != nil {
			return openError(err)
		}
		return errors.Join(db.View(func(tx *bolt.Tx) error {
			if err := checkFormat(tx); err != nil {
				return err
			}
			for page := readPage(tx, nil); ; page = readPage(tx, page.NextPageToken) {
				if err := take(page); err != nil || len(page.NextPageToken) == 0 {
					return err
				}
			}
		}), db.Close())
	})
}

// Import implements pb.BackupServer.
func (s *Store) Import(ctx context.Context, request *pb.ImportRequest) (*pb.ImportResponse, error) {
	var size int64
	for _, value := range request.GetValues() {
		if err := Check(value); err != nil {
			return nil, err
		}
		size += Size(value)
	}
	s.restoring.Add(1)
	defer s.restoring.Add(-1)
	var response *pb.ImportResponse
	var refusal error
	err := s.submit(ctx, size, func(e *edit) error {
		response, refusal = &pb.ImportResponse{}, nil
		for _, value := range request.GetValues() {
			name := NameOfValue(value)
			if Expired(value, e.now) {
				response.Expired++
				continue
			}
			if !request.GetOverwrite() && e.hasAsLate(name[:], value) {
				response.Kept++
				continue
			}
			var err error
			if refusal, err = e.putWithin(name[:], value, s.quota); refusal != nil || err != nil {
				return err
			}
			response.Stored++
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	if refusal != nil {
		return nil, refusal
	}
	return response, nil
}

// hasAsLate reports whether a sound value is stored that was modified no earlier than another.
func (e *edit) hasAsLate(name []byte, other *pb.Value) bool {
	held, err := readValue(e.tx, name)
	return err == nil && held != nil && !Expired(held, e.now) && held.GetModifiedAt() >= other.GetModifiedAt()
}
