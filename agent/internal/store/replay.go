package store

import (
	"slices"
	"time"

	"github.com/traefik-lscache/traefik-lscache/agent/internal/index"
	"github.com/traefik-lscache/traefik-lscache/agent/internal/journal"
)

// step is a decoded record: an entry, or a removal.
type step struct {
	item   *index.Item
	ids    []index.ID
	groups []index.Group
	stale  bool
}

const stepsPerBatch = 256

// replay fills a new index from a journal, decoding on one core and indexing on another.
// It leaves the files of removed entries to the sweep for leftovers.
func replay(path string, stopping func() bool) (*contents, error) {
	c := &contents{index: index.New()}
	batches, indexed := make(chan []step, 4), make(chan struct{})
	go func() {
		defer close(indexed)
		for batch := range batches {
			for _, step := range batch {
				c.redo(step)
			}
			c.index.Tidy()
		}
		c.index.Settle()
	}()
	now := time.Now().UnixMilli()
	var batch []step
	var err error
	c.journal, err = journal.Open(path, func(record journal.Record) error {
		if len(batch) == 0 && stopping() {
			return errInterrupted
		}
		decoded, err := decodeStep(record, now)
		if err != nil {
			return err
		}
		if batch = append(batch, decoded); len(batch) == stepsPerBatch {
			batches <- batch
			batch = make([]step, 0, stepsPerBatch)
		}
		return nil
	})
	batches <- batch
	close(batches)
	<-indexed
	return c, err
}

func decodeStep(record journal.Record, now int64) (step, error) {
	switch record.Kind {
	case kindRemove, kindStale:
		if len(record.Payload)%len(index.ID{}) != 0 {
			return step{}, malformed(record)
		}
		decoded := step{stale: record.Kind == kindStale}
		for id := range slices.Chunk(record.Payload, len(index.ID{})) {
			decoded.ids = append(decoded.ids, index.ID(id))
		}
		return decoded, nil
	case kindRemoveGroup, kindStaleGroup:
		group, err := decodeGroup(record)
		return step{groups: []index.Group{group}, stale: record.Kind == kindStaleGroup}, err
	}
	entry, serial, err := decodeEntry(record, true)
	if err != nil {
		return step{}, err
	}
	id, err := ParseID(entry.Id)
	if err != nil || len(entry.Subject.Tags) > MaxTags {
		return step{}, malformed(record)
	}
	item := itemOf(entry, index.Place{ID: id, Offset: record.Offset, Length: record.Length(), Serial: serial}, now)
	item.Stale = record.Kind == kindStaleEntry
	return step{item: item}, nil
}

func (c *contents) redo(step step) {
	if item := step.item; item != nil {
		c.forget(c.index.Find(item.Subject.Key, item.Variant))
		c.forget(c.index.FindID(item.ID))
		c.index.Insert(item)
		c.recordBytes += int64(item.Length)
		return
	}
	targets := index.Targets{Groups: step.groups}
	for _, id := range step.ids {
		if slot := c.index.FindID(id); slot != 0 {
			targets.Slots = append(targets.Slots, slot)
		}
	}
	if step.stale {
		c.index.Apply(&index.Plan{Stale: targets})
		return
	}
	c.index.Apply(&index.Plan{Remove: targets})
	for slot := c.index.Reclaimable(); slot != 0; slot = c.index.Reclaimable() {
		c.forget(slot)
	}
}

// forget takes an entry, if there is one, out of the index and leaves its files alone.
func (c *contents) forget(slot index.Slot) index.Removed {
	if slot == 0 {
		return index.Removed{}
	}
	removed := c.index.Remove(slot)
	c.recordBytes -= int64(removed.Length)
	return removed
}
