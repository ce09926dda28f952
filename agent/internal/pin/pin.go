// Package pin bounds the disk space of deleted files that readers still hold open. Such a file has
// left the store's count, and a visitor who stops reading would keep it for ever.
package pin

import (
	"cmp"
	"maps"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
)

// Table holds the readers of open files.
type Table struct {
	budget int64
	cut    atomic.Int64
	clock  atomic.Int64 // counts the readers' steps, which is enough to order them

	mu      sync.Mutex
	readers map[*Reader]struct{}
}

// Reader is one use of an open file.
type Reader struct {
	table   *Table
	file    *os.File
	cut     func()
	movedAt atomic.Int64
}

// NewTable returns a table that lets deleted files take so many bytes.
func NewTable(budget int64) *Table { return &Table{budget: budget, readers: map[*Reader]struct{}{}} }

// Hold adds a reader, which the caller must release. cut must make it end soon, and is never called
// after Release.
func (t *Table) Hold(file *os.File, cut func()) *Reader {
	r := &Reader{table: t, file: file, cut: cut}
	r.Moved()
	t.mu.Lock()
	defer t.mu.Unlock()
	t.readers[r] = struct{}{}
	return r
}

// Moved notes that the reader has made progress.
func (r *Reader) Moved() { r.movedAt.Store(r.table.clock.Add(1)) }

// Release ends the use.
func (r *Reader) Release() {
	r.table.mu.Lock()
	defer r.table.mu.Unlock()
	delete(r.table.readers, r)
}

// deleted is a file that only its readers keep.
type deleted struct {
	size    int64
	movedAt int64 // of its latest reader
	readers []*Reader
}

// Cut counts the readers that have been cut off.
func (t *Table) Cut() int64 { return t.cut.Load() }

// Enforce keeps the deleted files within the budget, and reports whether it cut off a reader.
// Those that have stalled for the longest go first.
func (t *Table) Enforce() (cut bool) {
	files := t.deletedFiles()
	slices.SortFunc(files, func(a, b *deleted) int { return cmp.Compare(b.movedAt, a.movedAt) })
	t.mu.Lock()
	defer t.mu.Unlock()
	room := t.budget
	for _, file := range files {
		if file.size <= room {
			room -= file.size
			continue
		}
		for _, r := range file.readers {
			if _, held := t.readers[r]; held {
				delete(t.readers, r)
				r.cut()
				t.cut.Add(1)
				cut = true
			}
		}
	}
	return cut
}

func (t *Table) deletedFiles() []*deleted {
	t.mu.Lock()
	readers := slices.Collect(maps.Keys(t.readers))
	t.mu.Unlock()
	byInode := map[uint64]*deleted{}
	for _, r := range readers {
		info, err := r.file.Stat()
		if err != nil {
			continue // The reader has just finished.
		}
		stat, ok := info.Sys().(*syscall.Stat_t)
		if !ok || stat.Nlink > 0 {
			continue
		}
		file := byInode[stat.Ino]
		if file == nil {
			file = &deleted{size: info.Size()}
			byInode[stat.Ino] = file
		}
		file.movedAt, file.readers = max(file.movedAt, r.movedAt.Load()), append(file.readers, r)
	}
	return slices.Collect(maps.Values(byInode))
}
