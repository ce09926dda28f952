package kv

import (
	"context"
	"time"
)

func (o Options) WithClock(now func() time.Time) Options {
	o.now = now
	return o
}

func (s *Store) Sweep(ctx context.Context) error { return s.sweep(ctx) }

// LimitFile makes every transaction fail that grows the file past size. 0 lifts the limit.
func (s *Store) LimitFile(ctx context.Context, size int) error {
	return s.submit(ctx, 0, func(*edit) error {
		s.file.db.MaxSize = size
		return nil
	})
}
