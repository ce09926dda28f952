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
	// maxYields is how often one transaction asks the cache for room.
	maxYields = 10
)

var errClosed = status.Error(codes.Unavailable, "the key-value store is closed")

// write is a change that waits for its transaction. An error from apply fails the transaction,
// and apply runs again if the transaction is repeated.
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
	s.mu.Unlock()
	e := &edit{}
	size := deferredBytes
	for _, queued := range queue {
		size += queued.size
	}

	err := s.withRoom(size, func() error {
		if err := s.tend(); err != nil || len(queue)+len(deferred) == 0 {
			return err
		}
		return s.file.update(func(tx *bolt.Tx) error {
			*e = edit{tx: tx, now: s.now().UnixMilli(), usedBefore: s.tally.total.Bytes}
			return e.applyAll(deferred, queue)
		})
	})
	if err == nil && e.tx == nil {
		s.shrink()
		return
	}
	written := err == nil
	if written {
		// The file may have lost its name during the transaction.
		err = s.keepName()
	}

	s.mu.Lock()
	if written {
		s.settle(e, deferred, deferredBytes)
	}
	if err != nil && s.failure == nil && s.file != nil {
		s.log.Error("cannot write key-value data", "file", s.path, "error", err)
	}
	s.failure = err
	for _, queued := range queue {
		s.unwritten -= queued.size
		queued.done <- err
	}
	s.mu.Unlock()
}

// withRoom has the cache give way, twice as far each time, for as long as the disk is full.
func (s *Store) withRoom(size int64, write func() error) error {
	err := write()
	for try := 0; try < maxYields && isDiskFull(err) && s.yield != nil && s.yield((size+growth)<<try); try++ {
		err = write()
	}
	return err
}

func isDiskFull(err error) bool {
	return errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT)
}

// flush waits for the deferred writes so far, unless the disk fails.
func (s *Store) flush(ctx context.Context) error {
	s.mu.RLock()
	behind := len(s.deferred) > 0 && s.failure == nil
	s.mu.RUnlock()
	if !behind {
		return nil
	}
	return s.submit(ctx, 0, func(*edit) error { return nil })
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
	case isDiskFull(err):
		return status.Errorf(codes.ResourceExhausted, "the disk is full: %v", err)
	}
	return status.Errorf(codes.Unavailable, "the key-value data in %s cannot be used: %v", s.path, err)
}
