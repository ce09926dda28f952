package kv

import (
	"context"
	"errors"
	"fmt"

	bolt "go.etcd.io/bbolt"

	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

// Set stores a value. It keeps the request's value, which the caller must not change afterwards.
func (s *Store) Set(ctx context.Context, request *pb.SetValueRequest) (*pb.SetValueResponse, error) {
	if err := Check(request.GetValue()); err != nil {
		return nil, err
	}
	// A copy, because a deferred write is known by its pointer.
	value := Head(request.GetValue())
	value.Data = request.GetValue().GetData()
	name, size := NameOfValue(value), Size(value)
	if request.GetDeferred() && s.tryDefer(name, value) {
		return &pb.SetValueResponse{}, nil
	}
	var refusal error
	err := s.submit(ctx, size, func(e *edit) (err error) {
		refusal, err = e.putWithin(name[:], value, s.quota)
		return err
	})
	if err != nil {
		return nil, err
	}
	if refusal != nil {
		return nil, refusal
	}
	return &pb.SetValueResponse{}, nil
}

// Get returns a value that has not expired. A damaged one fails with DATA_LOSS.
func (s *Store) Get(_ context.Context, request *pb.GetValueRequest) (*pb.GetValueResponse, error) {
	value, err := s.read(NameOf(request.GetMiddleware(), request.GetKey()))
	if errors.Is(err, errDamaged) || errors.Is(err, errBroken) && s.hasFile() {
		s.log.Error("a key-value item is damaged", "file", s.path, "middleware", request.GetMiddleware(), "error", err)
	}
	if err != nil {
		return nil, s.rpcError(err)
	}
	now := request.GetNow()
	if now == 0 {
		now = s.now().UnixMilli()
	}
	if Expired(value, now) {
		value = nil
	}
	return &pb.GetValueResponse{Value: value}, nil
}

// read holds the lock across both places. Otherwise it could miss a deferred write, then find a
// later write in the file, and the next reader would go back to the deferred one.
func (s *Store) read(name Name) (*pb.Value, error) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	value := s.deferred[name]
	if value != nil {
		return value, nil
	}
	err := s.viewLocked(func(tx *bolt.Tx) (err error) {
		value, err = readValue(tx, name[:])
		return err
	})
	return value, err
}

func (s *Store) hasFile() bool {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.file != nil
}

// Delete removes a value, durably.
func (s *Store) Delete(ctx context.Context, request *pb.DeleteValueRequest) (*pb.DeleteValueResponse, error) {
	name := NameOf(request.GetMiddleware(), request.GetKey())
	response := &pb.DeleteValueResponse{}
	err := s.submit(ctx, 0, func(e *edit) (err error) {
		response.Existed, err = e.remove(name[:])
		return err
	})
	if err != nil {
		return nil, err
	}
	return response, nil
}

// Clear removes, in one transaction, every value that a selector matches.
func (s *Store) Clear(ctx context.Context, request *pb.ClearValuesRequest) (*pb.ClearValuesResponse, error) {
	matches, err := Matcher(request.GetSelectors())
	if err != nil {
		return nil, err
	}
	response := &pb.ClearValuesResponse{}
	err = s.submit(ctx, 0, func(e *edit) (err error) {
		response.Count, err = e.clear(matches)
		return err
	})
	if err != nil {
		return nil, err
	}
	return response, nil
}

// Usage counts the values of one middleware, or of all if middleware is empty.
func (s *Store) Usage(ctx context.Context, middleware string) (Usage, error) {
	if err := s.flush(ctx); err != nil {
		return Usage{}, err
	}
	s.mu.RLock()
	defer s.mu.RUnlock()
	usage := s.tally.total
	if middleware != "" {
		usage = s.tally.byMiddleware[middleware]
	}
	usage.MaxBytes = s.quota
	return usage, nil
}

// Warnings says why values cannot be used, if they cannot.
func (s *Store) Warnings() []string {
	s.mu.RLock()
	defer s.mu.RUnlock()
	if s.trouble == nil {
		return nil
	}
	return []string{fmt.Sprintf("key-value requests get 503, because %s cannot be opened: %v", s.path, s.trouble)}
}

// Quota returns the size of the quota.
func (s *Store) Quota() int64 { return s.quota }
