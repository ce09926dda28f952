package kv

// Only the goroutine that commits runs what is here, once the store is open.

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"syscall"
	"time"

	bolt "go.etcd.io/bbolt"
)

const (
	// reopenDelay spaces the attempts on a file that the system would not open.
	reopenDelay = time.Second
	// shrinkDelay spaces the attempts to shrink the file, each of which holds up writes.
	shrinkDelay = time.Minute
	minSlack    = 4 << 20
	shrinkBatch = 16 << 20
)

// attempt is what the store remembers while it has no file.
type attempt struct {
	at     time.Time
	failed os.FileInfo // the file that did not open
	latest os.FileInfo // the file at the last look
}

// isDamage tells an error in the file's content from one of the system, or of the release.
func isDamage(err error) bool {
	var system syscall.Errno
	return err != nil && !errors.As(err, &system) && !errors.Is(err, errInUse) && !errors.Is(err, errLaterFormat)
}

func (s *Store) stat() os.FileInfo {
	info, err := os.Stat(s.path)
	if err != nil {
		return nil
	}
	return info
}

// open makes the file at the path the store's.
func (s *Store) open() error {
	if info := s.stat(); info != nil && info.Size() == 0 {
		s.log.Warn("the key-value file is empty; any values that it held are lost", "file", s.path)
	}
	var counted tally
	f, err := openFile(s.path, func(tx *bolt.Tx) error { return s.load(tx, &counted) })
	if err != nil {
		s.attempt = attempt{at: time.Now(), failed: s.stat()}
		counted = tally{}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.file, s.tally, s.trouble, s.failure = f, counted, err, err
	return err
}

func (s *Store) logTrouble(err error) {
	s.log.Error("key-value requests get 503, and the cache runs on; run `lscache restore`, or move the file away to start empty",
		"file", s.path, "error", err)
}

// tend returns nil once the path names the open file, as this process left it.
func (s *Store) tend() error {
	if s.file != nil && s.file.overwritten() {
		s.log.Error("another program wrote into the key-value file; it will be opened as it is now", "file", s.path)
		s.mu.Lock()
		s.file.abandon()
		s.file, s.trouble, s.attempt = nil, errOverwritten, attempt{}
		s.mu.Unlock()
	}
	if s.file == nil {
		return s.reopen()
	}
	return s.keepName()
}

// reopen tries a file that is not the one that failed, once nobody is writing it any more.
func (s *Store) reopen() error {
	info, previous := s.stat(), s.trouble
	quiet := unchanged(info, s.attempt.latest)
	s.attempt.latest = info
	switch damaged := isDamage(previous) && info != nil && unchanged(info, s.attempt.failed); {
	case damaged && s.restoring.Load() > 0:
		kept := s.asideName("damaged")
		if err := os.Rename(s.path, kept); err != nil {
			return err
		}
		s.log.Warn("set the damaged key-value file aside, for a restore", "kept", kept)
	case damaged, !quiet, !isDamage(previous) && !isDiskFull(previous) && time.Since(s.attempt.at) < reopenDelay:
		return previous
	}
	err := s.open()
	if err == nil {
		s.log.Info("the key-value file is in use again", "file", s.path, "values", s.tally.total.Values)
	} else if err.Error() != previous.Error() {
		s.logTrouble(err)
	}
	return err
}

func (s *Store) asideName(why string) string {
	return filepath.Join(filepath.Dir(s.path), why+"-"+time.Now().UTC().Format("20060102T150405.000Z")+".db")
}

// keepName writes the open file back if it was deleted or replaced. People delete the agent's folder
// to clear the cache, and later writes would be acknowledged into a file that ends with the process.
func (s *Store) keepName() error {
	named, err := os.Stat(s.path)
	if err == nil && os.SameFile(named, s.file.info()) || err != nil && !errors.Is(err, os.ErrNotExist) {
		return err
	}
	if err := os.MkdirAll(filepath.Dir(s.path), 0o750); err != nil {
		return err
	}
	copied, err := s.copyFile()
	if err != nil {
		return err
	}
	if named == nil {
		s.log.Warn("the key-value file was deleted while in use, and is being written again", "file", s.path)
		return s.adopt(copied)
	}
	kept := s.asideName("replacement")
	// A link leaves no moment without a file.
	if os.Link(s.path, kept) != nil {
		if err := os.Rename(s.path, kept); err != nil {
			return errors.Join(err, os.Remove(copied))
		}
	}
	s.log.Error("the key-value file was replaced while in use; the agent keeps its own values, and `lscache restore` loads the other file",
		"file", s.path, "other", kept)
	return s.adopt(copied)
}

// adopt puts a copy of the open file in its place.
func (s *Store) adopt(copied string) error {
	f, err := openFile(copied, prepare)
	if err != nil {
		return errors.Join(err, os.Remove(copied))
	}
	if err := os.Rename(copied, s.path); err != nil {
		return errors.Join(err, f.db.Close(), os.Remove(copied))
	}
	s.mu.Lock()
	old := s.file
	s.file = f
	s.mu.Unlock()
	return errors.Join(syncFolder(filepath.Dir(s.path)), old.db.Close())
}

// shrink rewrites a file whose free pages take more than half of the quota, since bbolt gives none back.
func (s *Store) shrink() {
	if s.file == nil || s.now().Sub(s.shrunkAt) < shrinkDelay ||
		int64(s.file.db.Stats().FreeAlloc) <= max(s.quota/2, minSlack) {
		return
	}
	s.shrunkAt = s.now()
	if err := s.compact(); err != nil {
		s.log.Warn("cannot shrink the key-value file", "file", s.path, "error", err)
	}
}

func (s *Store) compact() error {
	path := s.path + ".new"
	_ = os.Remove(path) // A crash may have left it.
	next, err := openFile(path, func(*bolt.Tx) error { return nil })
	if err != nil {
		return err
	}
	if err := guard(func() error { return bolt.Compact(next.db, s.file.db, shrinkBatch) }); err != nil {
		next.abandon()
		return errors.Join(fmt.Errorf("copy the values: %w", err), os.Remove(path))
	}
	if err := errors.Join(next.db.Close(), s.keepName()); err != nil {
		return errors.Join(err, os.Remove(path))
	}
	return s.adopt(path)
}
