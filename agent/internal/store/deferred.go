package store

import (
	"encoding/json"
	"errors"
	"os"

	"github.com/traefik-lscache/traefik-lscache/agent/internal/journal"
	"github.com/traefik-lscache/traefik-lscache/plugin/purge"
)

const (
	deferredName = "deferred.journal"
	// kindSelectors is the one kind of record in that file: the selectors of a purge, as JSON.
	kindSelectors = 1
	// Past this many selectors, the deferred purges become one purge of everything.
	maxDeferred = 1 << 16
)

// deferredPurges are those that came while the store was loading. The store's journal records a purge by
// its effect, which is unknown without the index. So these are kept as selectors, in a file of their own,
// until a load has applied them. The store's writes lock guards them.
type deferredPurges struct {
	path      string
	folder    *os.File
	selectors []*purge.Selector
	file      *journal.Journal // nil until there is something to record
	failure   error            // why the file lacks a purge
}

// openDeferred reads what an agent has left that stopped before it had loaded the store.
func openDeferred(path string, folder *os.File) (*deferredPurges, error) {
	d := &deferredPurges{path: path, folder: folder}
	var err error
	d.file, err = journal.Open(path, d.decode)
	if errors.Is(err, journal.ErrDamaged) {
		// The damage may hide any purge. The file stays as it is, so that a later start concludes the same.
		d.selectors, d.failure = []*purge.Selector{{}}, err
	} else if err != nil && !errors.Is(err, os.ErrNotExist) {
		return nil, err
	}
	return d, nil
}

func (d *deferredPurges) decode(record journal.Record) error {
	var selectors []*purge.Selector
	if record.Kind != kindSelectors || json.Unmarshal(record.Payload, &selectors) != nil {
		return malformed(record)
	}
	for _, selector := range selectors {
		if selector == nil || selector.Compile() != nil {
			return malformed(record)
		}
	}
	d.remember(selectors)
	return nil
}

func (d *deferredPurges) remember(selectors []*purge.Selector) {
	if d.selectors = append(d.selectors, selectors...); len(d.selectors) > maxDeferred {
		d.selectors = []*purge.Selector{{}}
	}
}

// add cannot fail: a purge that the file does not take is still applied by this process's load.
func (d *deferredPurges) add(selectors []*purge.Selector) {
	d.remember(selectors)
	if d.failure == nil {
		d.failure = d.record(selectors)
	}
}

func (d *deferredPurges) record(selectors []*purge.Selector) error {
	payload, err := json.Marshal(selectors)
	if err != nil {
		return err
	}
	if d.file == nil {
		if d.file, err = journal.Create(d.path); err != nil {
			return err
		}
		if err := d.folder.Sync(); err != nil {
			return err
		}
	}
	_, err = d.file.Append(journal.Frame(nil, kindSelectors, payload))
	return err
}

func (d *deferredPurges) exists() bool { return len(d.selectors) > 0 || d.file != nil }

// remove ignores failure: a file that stays only makes the next start repeat its purges.
func (d *deferredPurges) remove() { _ = os.Remove(d.path) }

func (d *deferredPurges) close() {
	if d.file != nil {
		_ = d.file.Close()
	}
}

// syncDeferred flushes the file of a store that is still loading, and reports whether every purge so far is durable in it.
func (s *Store) syncDeferred() (loading, durable bool) {
	s.writes.Lock()
	defer s.writes.Unlock()
	d := s.deferred
	if d == nil {
		return false, false
	}
	if d.failure == nil && d.file != nil {
		d.failure = d.file.Sync(d.file.Size())
	}
	return true, d.failure == nil
}
