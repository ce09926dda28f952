package kv

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"runtime/debug"
	"sync/atomic"
	"syscall"
	"time"

	bolt "go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"
)

// growth is how much the file grows at a time.
const growth = 1 << 20

var (
	errInUse       = errors.New("another process has it open")
	errBroken      = errors.New("the file is damaged")
	errOverwritten = errors.New("another program wrote into the file")
)

// file is an open bbolt file that notices when another program writes into it. bbolt would go on
// with its own idea of the free pages, and destroy both what that program wrote and every later write.
type file struct {
	db     *bolt.DB
	handle *os.File
	writes atomic.Int64 // odd during one of this process's
	seen   atomic.Value // the os.FileInfo after the last of those
}

// OpenFile opens or creates a bbolt file and runs load in its first transaction. Damage comes back
// as an error, and a new file outlives a power failure.
func OpenFile(path string, load func(*bolt.Tx) error) (*bolt.DB, error) {
	f, err := openFile(path, load)
	if err != nil {
		return nil, err
	}
	return f.db, nil
}

func openFile(path string, load func(*bolt.Tx) error) (*file, error) {
	folder := filepath.Dir(path)
	if err := os.MkdirAll(folder, 0o750); err != nil {
		return nil, err
	}
	f := &file{}
	err := guard(func() (err error) {
		// Mode 0600: Traefik may have this volume mounted, and has no business here.
		f.db, err = bolt.Open(path, 0o600, &bolt.Options{Timeout: time.Second, FreelistType: bolt.FreelistMapType, OpenFile: f.open})
		if err != nil {
			return openError(err)
		}
		f.db.AllocSize = growth
		return errors.Join(f.update(load), syncFolder(folder), syncFolder(filepath.Dir(folder)))
	})
	if err != nil {
		f.abandon()
		return nil, err
	}
	return f, nil
}

func openError(err error) error {
	if errors.Is(err, bolterrors.ErrTimeout) {
		return errInUse
	}
	return err
}

// IsFile reports whether a file starts as bbolt's do.
func IsFile(source io.ReaderAt) bool {
	const offset, magic = 16, 0xED0CDAED
	var word [4]byte
	_, err := source.ReadAt(word[:], offset)
	return err == nil && binary.NativeEndian.Uint32(word[:]) == magic
}

func (f *file) open(path string, flag int, mode os.FileMode) (*os.File, error) {
	handle, err := os.OpenFile(path, flag, mode)
	if f.handle == nil {
		f.handle = handle
	}
	return handle, err
}

// abandon lets go of a file that cannot be used.
func (f *file) abandon() {
	if f.handle == nil {
		return
	}
	// After a panic, bbolt's mapping keeps the file locked, and its own locks may never come free.
	_ = syscall.Flock(int(f.handle.Fd()), syscall.LOCK_UN)
	if f.db == nil {
		_ = f.handle.Close()
	} else {
		go func() { _ = f.db.Close() }()
	}
}

// update needs one caller at a time.
func (f *file) update(write func(*bolt.Tx) error) error {
	f.writes.Add(1)
	defer f.writes.Add(1)
	err := guard(func() error { return f.db.Update(write) })
	if info, statErr := f.handle.Stat(); statErr == nil {
		f.seen.Store(info)
	}
	return err
}

func (f *file) view(read func(*bolt.Tx) error) error {
	if f.overwritten() {
		return errOverwritten
	}
	return guard(func() error { return f.db.View(read) })
}

func (f *file) info() os.FileInfo {
	info, _ := f.seen.Load().(os.FileInfo)
	return info
}

func (f *file) overwritten() bool {
	before := f.writes.Load()
	info, err := f.handle.Stat()
	return err == nil && !unchanged(info, f.info()) && before%2 == 0 && before == f.writes.Load()
}

// unchanged takes nil for a file that does not exist.
func unchanged(a, b os.FileInfo) bool {
	if a == nil || b == nil {
		return a == nil && b == nil
	}
	return os.SameFile(a, b) && a.Size() == b.Size() && a.ModTime().Equal(b.ModTime())
}

func syncFolder(path string) error {
	folder, err := os.Open(path)
	if err != nil {
		return err
	}
	return errors.Join(folder.Sync(), folder.Close())
}

// guard turns the panics and memory faults with which bbolt meets a damaged page into an error.
func guard(use func() error) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("%w: %v", errBroken, cause)
		}
	}()
	return use()
}
