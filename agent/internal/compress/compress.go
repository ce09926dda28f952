// Package compress makes the gzip, Brotli and zstd copies of stored bodies, in the background.
package compress

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"runtime"
	"sync"

	"github.com/andybalholm/brotli"
	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"

	"github.com/traefik-lscache/traefik-lscache/agent/internal/index"
	"github.com/traefik-lscache/traefik-lscache/agent/internal/store"
	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

const (
	minSize     = 64
	maxSize     = 64 << 20
	queueLength = 1024
	// windowBits bounds the memory of both ends. Browsers refuse a zstd window above 8 MiB.
	windowBits = 20
)

// Queue compresses entries one at a time for each four cores.
type Queue struct {
	store    *store.Store
	announce func(*pb.Encoded)
	log      *slog.Logger
	jobs     chan job
	queued   sync.Map // by id, until the job is done
	stop     context.CancelFunc
	workers  sync.WaitGroup
}

type job struct {
	id   index.ID
	text string
}

// Start returns a running queue that calls announce for each entry that gains copies.
func Start(entries *store.Store, announce func(*pb.Encoded), log *slog.Logger) *Queue {
	ctx, stop := context.WithCancel(context.Background())
	q := &Queue{store: entries, announce: announce, log: log, jobs: make(chan job, queueLength), stop: stop}
	for range min(max(1, runtime.GOMAXPROCS(0)/4), 4) {
		q.workers.Go(func() { q.work(ctx) })
	}
	return q
}

// Close drops the waiting work.
func (q *Queue) Close() {
	q.stop()
	q.workers.Wait()
}

// Offer queues an entry if it is worth compressing and there is room. An entry that is left out is
// offered again by its next lookup.
func (q *Queue) Offer(entry *pb.Entry) {
	if !entry.Compressible || len(entry.Bodies) != 1 || entry.Bodies[0].Size < minSize || entry.Bodies[0].Size > maxSize {
		return
	}
	id, err := store.ParseID(entry.Id)
	if err != nil {
		return
	}
	if _, waiting := q.queued.LoadOrStore(id, true); waiting {
		return
	}
	select {
	case q.jobs <- job{id: id, text: entry.Id}:
	default:
		q.queued.Delete(id)
	}
}

func (q *Queue) work(ctx context.Context) {
	coders := &encoders{ctx: ctx, writers: map[string]writer{}}
	for {
		select {
		case <-ctx.Done():
			return
		case next := <-q.jobs:
			bodies, err := q.store.AddCopies(next.id, coders.encode)
			q.queued.Delete(next.id)
			if bodies != nil {
				q.announce(&pb.Encoded{Id: next.text, Bodies: bodies})
			} else if err != nil && !errors.Is(err, store.ErrNotFound) {
				q.log.Debug("an entry stays uncompressed", "id", next.text, "error", err)
			}
		}
	}
}

type writer interface {
	io.WriteCloser
	Reset(io.Writer)
}

// encoders reuses its writers, which take megabytes to set up.
type encoders struct {
	ctx     context.Context
	writers map[string]writer
	buffer  [store.BlockSize]byte
}

func newWriter(encoding string) (writer, error) {
	switch encoding {
	case "gzip":
		return gzip.NewWriterLevel(nil, 7)
	case "br":
		return brotli.NewWriterOptions(nil, brotli.WriterOptions{Quality: 6, LGWin: windowBits}), nil
	case "zstd":
		return zstd.NewWriter(nil, zstd.WithEncoderLevel(zstd.SpeedBetterCompression),
			zstd.WithEncoderConcurrency(1), zstd.WithWindowSize(1<<windowBits))
	}
	return nil, fmt.Errorf("unknown encoding %q", encoding)
}

func (e *encoders) encode(encoding string, target io.Writer, source io.Reader) error {
	if e.writers[encoding] == nil {
		created, err := newWriter(encoding)
		if err != nil {
			return err
		}
		e.writers[encoding] = created
	}
	w := e.writers[encoding]
	w.Reset(target)
	for e.ctx.Err() == nil {
		n, readErr := source.Read(e.buffer[:])
		if _, err := w.Write(e.buffer[:n]); err != nil {
			return err
		}
		if readErr == io.EOF {
			return w.Close()
		}
		if readErr != nil {
			return readErr
		}
	}
	return e.ctx.Err()
}
