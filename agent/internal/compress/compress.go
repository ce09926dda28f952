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
	"golang.org/x/time/rate"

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
	// Past this rate, as under a crawl, new entries wait for a hit that would take a copy. Most never get one.
	eagerRate  = 20
	eagerBurst = 200
)

// Queue compresses entries one at a time for each four cores.
type Queue struct {
	// Eager limits the entries that are compressed before their first hit.
	Eager *rate.Limiter

	store    *store.Store
	announce func(*pb.Encoded)
	log      *slog.Logger
	jobs     chan index.ID
	queued   sync.Map // by id, until the job is done
	stop     context.CancelFunc
	workers  sync.WaitGroup
}

// Start returns a running queue that calls announce for each entry that gains copies.
func Start(entries *store.Store, announce func(*pb.Encoded), log *slog.Logger) *Queue {
	ctx, stop := context.WithCancel(context.Background())
	q := &Queue{store: entries, announce: announce, log: log, jobs: make(chan index.ID, queueLength), Eager: rate.NewLimiter(eagerRate, eagerBurst), stop: stop}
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
	if id, err := store.ParseID(entry.Id); err == nil && worthwhile(entry) {
		q.OfferID(id)
	}
}

// OfferNew is Offer for an entry that has had no hit yet.
func (q *Queue) OfferNew(entry *pb.Entry) {
	if worthwhile(entry) && q.Eager.Allow() {
		q.Offer(entry)
	}
}

// OfferID is Offer for an entry that has not been read.
func (q *Queue) OfferID(id index.ID) {
	if _, waiting := q.queued.LoadOrStore(id, true); waiting {
		return
	}
	select {
	case q.jobs <- id:
	default:
		q.queued.Delete(id)
	}
}

func worthwhile(entry *pb.Entry) bool {
	return entry.GetCompressible() && len(entry.Bodies) == 1 && entry.Bodies[0].Size >= minSize && entry.Bodies[0].Size <= maxSize
}

func (q *Queue) work(ctx context.Context) {
	coders := &encoders{ctx: ctx, writers: map[string]writer{}}
	for {
		select {
		case <-ctx.Done():
			return
		case id := <-q.jobs:
			q.compress(id, coders)
		}
	}
}

func (q *Queue) compress(id index.ID, coders *encoders) {
	entry := q.store.Entry(id)
	if !worthwhile(entry) {
		q.queued.Delete(id)
		return
	}
	bodies, err := q.store.AddCopies(id, coders.encode)
	q.queued.Delete(id)
	if bodies != nil {
		q.announce(&pb.Encoded{Id: entry.Id, Bodies: bodies})
	} else if err != nil && !errors.Is(err, store.ErrNotFound) {
		q.log.Debug("an entry stays uncompressed", "id", entry.Id, "error", err)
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
		return zstd.NewWriter(nil, zstd.WithEncoderLevel(zstd.SpeedDefault),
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
