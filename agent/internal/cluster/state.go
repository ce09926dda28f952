package cluster

// The state is a bbolt file with three buckets:
//
//	meta    "format" -> "1"; "position" -> the position, and "values" -> the valueMark, in JSON
//	outbox  name -> lscache.v1.PurgeRequest
//	rules   field -> stamped value, as in Redis

import (
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"path/filepath"
	"sync"

	bolt "go.etcd.io/bbolt"

	"github.com/traefik-lscache/traefik-lscache/agent/internal/kv"
)

const (
	stateFormat = "1"

	metaBucket   = "meta"
	outboxBucket = "outbox"
	rulesBucket  = "rules"
)

type stateKey struct{ bucket, name string }

var (
	formatKey    = stateKey{metaBucket, "format"}
	positionKey  = stateKey{metaBucket, "position"}
	valueMarkKey = stateKey{metaBucket, "values"}
)

// saved is what the state held when it was opened.
type saved struct {
	position  position
	valueMark valueMark
	outbox    map[string]string
	rules     map[string]string
}

// state is what the node keeps across restarts. Changes are staged in memory, so that nothing
// waits for the disk until it must, and callers of save share one fsync.
type state struct {
	db     *bolt.DB
	saving sync.Mutex

	mu     sync.Mutex
	staged map[stateKey]string // "" deletes
}

func openState(dir string) (*state, *saved, error) {
	path := filepath.Join(dir, "cluster", "state.db")
	found := &saved{outbox: map[string]string{}, rules: map[string]string{}}
	db, err := kv.OpenFile(path, found.load)
	if err != nil {
		return nil, nil, fmt.Errorf("cannot open the cluster's state in %s (if you remove it, "+
			"run `lscache purge --all` afterwards, since it may hold undelivered purges): %w", path, err)
	}
	return &state{db: db, staged: map[stateKey]string{}}, found, nil
}

func (s *saved) load(tx *bolt.Tx) error {
	meta := map[string]string{formatKey.name: stateFormat, positionKey.name: "{}", valueMarkKey.name: "{}"}
	for name, table := range map[string]map[string]string{metaBucket: meta, outboxBucket: s.outbox, rulesBucket: s.rules} {
		bucket, err := tx.CreateBucketIfNotExists([]byte(name))
		if err != nil {
			return err
		}
		cursor := bucket.Cursor()
		for key, value := cursor.First(); key != nil; key, value = cursor.Next() {
			table[string(key)] = string(value)
		}
	}
	if format := meta[formatKey.name]; format != stateFormat {
		return fmt.Errorf("it has format %q and this release reads format %q", format, stateFormat)
	}
	return errors.Join(json.Unmarshal([]byte(meta[positionKey.name]), &s.position),
		json.Unmarshal([]byte(meta[valueMarkKey.name]), &s.valueMark), write(tx, formatKey, stateFormat))
}

func write(tx *bolt.Tx, key stateKey, value string) error {
	bucket := tx.Bucket([]byte(key.bucket))
	if value == "" {
		return bucket.Delete([]byte(key.name))
	}
	return bucket.Put([]byte(key.name), []byte(value))
}

func (s *state) stage(key stateKey, value string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.staged[key] = value
}

func (s *state) stagePosition(at position) {
	text, _ := json.Marshal(at) // strings and a number cannot fail
	s.stage(positionKey, string(text))
}

// save returns once everything staged before the call is on the disk.
func (s *state) save() error {
	s.saving.Lock()
	defer s.saving.Unlock()
	s.mu.Lock()
	changes := s.staged
	s.staged = map[stateKey]string{}
	s.mu.Unlock()
	if len(changes) == 0 {
		return nil
	}
	err := s.db.Update(func(tx *bolt.Tx) error {
		for key, value := range changes {
			if err := write(tx, key, value); err != nil {
				return err
			}
		}
		return nil
	})
	if err != nil {
		s.restage(changes)
	}
	return err
}

// restage keeps changes for the next save, behind those staged since.
func (s *state) restage(changes map[stateKey]string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	maps.Copy(changes, s.staged)
	// A deletion in the outbox can be forgotten, at the price of one repeated purge. Kept, they
	// would pile up for as long as the disk fails.
	maps.DeleteFunc(changes, func(_ stateKey, value string) bool { return value == "" })
	s.staged = changes
}

func (s *state) close() error { return errors.Join(s.save(), s.db.Close()) }
