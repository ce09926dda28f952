package kv

// One goroutine commits. Each of its transactions holds the deferred writes made so far, then the
// queued writes in order, so writers that arrive during one fsync share the next.
//
// A queued write takes effect when its transaction commits. A deferred write takes effect when it
// enters Store.deferred, which readers consult before the file and which it leaves only once the
// file has it. So both kinds are linearizable.

import (
	"context"
	"errors"
	"maps"
	"syscall"
	"time"

	bolt "go.etcd.io/bbolt"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

const (
	// flushInterval is how long a deferred write may wait for the disk.
	flushInterval = 200 * time.Millisecond
	sweepInterval = 10 * time.Second
	// maxUnwritten is how many bytes may wait for the disk before deferred writes wait too.
	maxUnwritten = 32 << 20
)

var errClosed = status.Error(codes.Unavailable, "the key-value store is closed")

// write is a change that waits for its transaction. An error from apply fails the transaction.
type write struct {
	apply func(*edit) error
	size  int64
	done  chan error
}

// submit returns once apply has run in a transaction that is on the disk.
func (s *Store) submit(ctx context.Context, size int64, apply func(*edit) error) error {
	queued := &write{apply: apply, size: size, done: make(chan error, 1)}
	s.mu.Lock()
	if s.closed {
		s.mu.Unlock()
		return errClosed
	}
	s.queue = append(s.queue, queued)
	s.unwritten += size
	s.mu.Unlock()
	select {
	case s.wake <- struct{}{}:
	default:
	}
	select {
	case err := <-queued.done:
		return s.rpcError(err)
	case <-ctx.Done():
		return status.FromContextError(ctx.Err()).Err()
	}
}

// tryDefer takes a value without waiting for the disk, if it surely fits and the disk works.
func (s *Store) tryDefer(name Name, value *pb.Value) bool {
	size := Size(value)
	s.mu.Lock()
	defer s.mu.Unlock()
	unwritten := s.unwritten + size
	if s.closed || s.failure != nil || unwritten > maxUnwritten || s.tally.total.Bytes+unwritten > s.quota {
		return false
	}
	s.deferred[name] = value
	s.unwritten += size
	s.deferredBytes += size
	return true
}

func (s *Store) run() {
	defer close(s.stopped)
	flush := time.NewTicker(flushInterval)
	defer flush.Stop()
	for {
		select {
		case <-s.wake:
		case <-flush.C:
		case <-s.stop:
			s.commit()
			return
		}
		s.commit()
	}
}

func (s *Store) commit() {
	s.mu.Lock()
	queue, deferred, deferredBytes := s.queue, maps.Clone(s.deferred), s.deferredBytes
	s.queue = nil
	e := &edit{now: s.now().UnixMilli(), usedBefore: s.tally.total.Bytes}
	s.mu.Unlock()
	deleted := s.deleted()
	if len(queue) == 0 && len(deferred) == 0 && !deleted {
		return
	}

	err := guard(func() error {
		if deleted {
			if err := s.restore(); err != nil {
				return err
			}
		}
		return s.db.Load().Update(func(tx *bolt.Tx) error {
			e.tx = tx
			return e.applyAll(deferred, queue)
		})
	})

	s.mu.Lock()
	if err == nil {
		s.settle(e, deferred, deferredBytes)
	} else if s.failure == nil {
		s.log.Error("cannot write key-value data", "file", s.path, "error", err)
	}
	s.failure = err
	for _, queued := range queue {
		s.unwritten -= queued.size
		queued.done <- err
	}
	s.mu.Unlock()
}

func (e *edit) applyAll(deferred map[Name]*pb.Value, queue []*write) error {
	for name, value := range deferred {
		if err := e.put(name[:], value); err != nil {
			return err
		}
	}
	for _, queued := range queue {
		if err := queued.apply(e); err != nil {
			return err
		}
	}
	return nil
}

// settle records a transaction that has committed. The caller holds s.mu.
func (s *Store) settle(e *edit, written map[Name]*pb.Value, writtenBytes int64) {
	for middleware, change := range e.change.byMiddleware {
		s.tally.add(middleware, change.Values, change.Bytes)
	}
	for name, value := range written {
		if s.deferred[name] == value {
			delete(s.deferred, name)
		}
	}
	s.deferredBytes -= writtenBytes
	s.unwritten -= writtenBytes
}

func (s *Store) sweepRegularly() {
	ticker := time.NewTicker(sweepInterval)
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
			// commit logs a failure, and the next tick tries again.
			_ = s.sweep(context.Background())
		case <-s.stop:
			return
		}
	}
}

// sweep removes every expired value. It writes nothing if there is none.
func (s *Store) sweep(ctx context.Context) error {
	more := false
	err := s.view(func(tx *bolt.Tx) error {
		more = len(expiredKeys(tx, s.now().UnixMilli(), 1)) > 0
		return nil
	})
	for err == nil && more {
		err = s.submit(ctx, 0, func(e *edit) (err error) {
			more, err = e.sweep()
			return err
		})
	}
	return err
}

func (s *Store) rpcError(err error) error {
	switch {
	case err == nil:
		return nil
	case errors.Is(err, errDamaged):
		return status.Errorf(codes.DataLoss, "%s: %v", s.path, err)
	case errors.Is(err, syscall.ENOSPC), errors.Is(err, syscall.EDQUOT):
		return status.Errorf(codes.ResourceExhausted, "the disk is full: %v", err)
	}
	return status.Errorf(codes.Unavailable, "key-value store: %v", err)
}
