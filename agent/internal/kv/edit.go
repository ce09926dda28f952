package kv

import (
	"bytes"
	"encoding/binary"
	"errors"

	bolt "go.etcd.io/bbolt"

	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

// sweepBatch bounds how long a sweep holds up other writes.
const sweepBatch = 5000

// tally counts values, in all and by middleware.
type tally struct {
	total        Usage
	byMiddleware map[string]Usage
}

func (t *tally) add(middleware string, values, size int64) {
	if t.byMiddleware == nil {
		t.byMiddleware = map[string]Usage{}
	}
	t.total.Values += values
	t.total.Bytes += size
	usage := t.byMiddleware[middleware]
	usage.Values += values
	usage.Bytes += size
	t.byMiddleware[middleware] = usage
	if usage == (Usage{}) {
		delete(t.byMiddleware, middleware)
	}
}

// edit is one write transaction. What it changes in the tally counts only once it has committed.
type edit struct {
	tx         *bolt.Tx
	now        int64
	usedBefore int64
	change     tally
}

func (e *edit) used() int64 { return e.usedBefore + e.change.total.Bytes }

// head returns a stored head and its value's size. A damaged head comes back empty, with size 0.
func (e *edit) head(name []byte) (*pb.Value, int64) {
	record := e.tx.Bucket(headsBucket).Get(name)
	if record == nil {
		return nil, 0
	}
	head, size, err := decodeHead(name, record)
	if err != nil {
		return &pb.Value{}, 0
	}
	return head, size
}

func (e *edit) put(name []byte, value *pb.Value) error {
	head, err := encodeHead(name, value)
	if err != nil {
		return err
	}
	if _, err := e.remove(name); err != nil {
		return err
	}
	if value.GetExpiresAt() != 0 {
		if err := e.tx.Bucket(expiryBucket).Put(expiryKey(name, value.GetExpiresAt()), nil); err != nil {
			return err
		}
	}
	e.change.add(value.GetSubject().GetMiddleware(), 1, Size(value))
	return errors.Join(e.tx.Bucket(headsBucket).Put(name, head), putData(e.tx, name, seal(name, value.GetData())))
}

// putWithin stores a value if the quota has room. A refusal does not fail the transaction.
func (e *edit) putWithin(name []byte, value *pb.Value, quota int64) (refusal, err error) {
	if fits, err := e.fits(name, Size(value), quota); !fits {
		return QuotaError(Size(value), e.used(), quota), err
	}
	return nil, e.put(name, value)
}

// fits reports whether the quota has room for a value, after expired values have gone. A value
// that is no larger than the one it replaces fits even a quota that has been lowered.
func (e *edit) fits(name []byte, size, quota int64) (bool, error) {
	for more := true; ; {
		if _, old := e.head(name); size <= old || e.used()-old+size <= quota {
			return true, nil
		}
		if !more {
			return false, nil
		}
		var err error
		if more, err = e.sweep(); err != nil {
			return false, err
		}
	}
}

// remove reports whether there was a value that had not expired.
func (e *edit) remove(name []byte) (bool, error) {
	head, size := e.head(name)
	if size > 0 {
		e.change.add(head.GetSubject().GetMiddleware(), -1, -size)
	}
	return head != nil && !Expired(head, e.now), errors.Join(
		e.tx.Bucket(headsBucket).Delete(name),
		deleteData(e.tx, name),
		e.tx.Bucket(expiryBucket).Delete(expiryKey(name, head.GetExpiresAt())))
}

// clear removes the values that match, and counts those that had not expired. A damaged head has
// no subject, so only a selector of everything removes it.
func (e *edit) clear(matches func(*pb.Subject) bool) (int64, error) {
	var names [][]byte
	cursor := e.tx.Bucket(headsBucket).Cursor()
	for name, record := cursor.First(); name != nil; name, record = cursor.Next() {
		if head, _, _ := decodeHead(name, record); matches(head.GetSubject()) {
			names = append(names, bytes.Clone(name))
		}
	}
	count := int64(0)
	for _, name := range names {
		existed, err := e.remove(name)
		if err != nil {
			return 0, err
		}
		if existed {
			count++
		}
	}
	return count, nil
}

// sweep removes a batch of expired values and reports whether there may be more.
func (e *edit) sweep() (bool, error) {
	due := expiredKeys(e.tx, e.now, sweepBatch)
	for _, key := range due {
		if err := e.tx.Bucket(expiryBucket).Delete(key); err != nil {
			return false, err
		}
		// The head decides: overwriting a damaged value leaves its old expiry key behind.
		if head, _ := e.head(key[8:]); Expired(head, e.now) {
			if _, err := e.remove(key[8:]); err != nil {
				return false, err
			}
		}
	}
	return len(due) == sweepBatch, nil
}

func expiredKeys(tx *bolt.Tx, now int64, limit int) [][]byte {
	var due [][]byte
	cursor := tx.Bucket(expiryBucket).Cursor()
	for key, _ := cursor.First(); len(key) > 8 && len(due) < limit; key, _ = cursor.Next() {
		if int64(binary.BigEndian.Uint64(key)) > now {
			break
		}
		due = append(due, bytes.Clone(key))
	}
	return due
}
