package kv

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	bolt "go.etcd.io/bbolt"

	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

// Archive copies the file beside itself, empties the store and returns the copy's path. It is for
// values that now live elsewhere: they must not come back, and must not be lost with that place.
func (s *Store) Archive(ctx context.Context) (string, error) {
	archive, err := s.copyFile()
	if err != nil {
		return "", err
	}
	_, err = s.Clear(ctx, &pb.ClearValuesRequest{Selectors: []*pb.Selector{{}}})
	return archive, err
}

// copyFile makes a durable copy in the store's folder, and returns its path.
func (s *Store) copyFile() (string, error) {
	folder := filepath.Dir(s.path)
	archive, err := os.CreateTemp(folder, "values-"+s.now().UTC().Format("20060102T150405Z")+"-*.db")
	if err != nil {
		return "", err
	}
	err = s.view(func(tx *bolt.Tx) error {
		_, err := tx.WriteTo(archive)
		return err
	})
	if err := errors.Join(err, archive.Sync(), archive.Close(), syncFolder(folder)); err != nil {
		return "", errors.Join(fmt.Errorf("copy %s: %w", s.path, err), os.Remove(archive.Name()))
	}
	return archive.Name(), nil
}
