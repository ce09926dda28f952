// Package service implements the Cache and Admin services and the body endpoint over one store.
package service

import (
	"context"
	"crypto/rand"
	"errors"
	"log/slog"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/traefik-lscache/traefik-lscache/agent/internal/claim"
	"github.com/traefik-lscache/traefik-lscache/agent/internal/compress"
	"github.com/traefik-lscache/traefik-lscache/agent/internal/fence"
	"github.com/traefik-lscache/traefik-lscache/agent/internal/pin"
	"github.com/traefik-lscache/traefik-lscache/agent/internal/question"
	"github.com/traefik-lscache/traefik-lscache/agent/internal/rules"
	"github.com/traefik-lscache/traefik-lscache/agent/internal/store"
	"github.com/traefik-lscache/traefik-lscache/agent/internal/tail"
	"github.com/traefik-lscache/traefik-lscache/agent/internal/tally"
	"github.com/traefik-lscache/traefik-lscache/agent/internal/upload"
	"github.com/traefik-lscache/traefik-lscache/agent/internal/version"
	"github.com/traefik-lscache/traefik-lscache/agent/internal/watch"
	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

// Options configures a Cache.
type Options struct {
	Lease  time.Duration
	Logger *slog.Logger
	// Clustered says that purges also come from other agents.
	Clustered bool
	// Values adds the key-value store's figures to a Stats reply.
	Values func(ctx context.Context, middleware string, stats *pb.StatsResponse) error
}

// Cache is the Cache service.
type Cache struct {
	pb.UnimplementedCacheServer

	options   Options
	startedAt time.Time
	store     *store.Store
	hub       *watch.Hub
	rules     *rules.Set
	claims    *claim.Table
	uploads   *upload.Registry
	pins      *pin.Table
	upkeep    *upkeep
	copies    *compress.Queue
	tally     *tally.Tally
	recent    recentPurges
	hosts     knownHosts
	followers tail.Set
	questions question.Open
	purges    atomic.Int64
	draining  chan struct{}

	// order puts purges, rule changes, welcomes and writes in one sequence. A write checks its fence
	// and enters the store in one step, so each purge either stops the write or finds its entry.
	order   sync.Mutex
	history fence.History
}

// New returns the service of an open store.
func New(entries *store.Store, options Options) (*Cache, error) {
	changes, err := rules.Open(entries.Dir(), options.Logger)
	if err != nil {
		return nil, err
	}
	var loaded <-chan struct{}
	if entries.Loading() {
		loaded = entries.Loaded()
	}
	hub, err := watch.NewHub(watch.Options{
		Dir: filepath.Join(entries.Dir(), "leases"), Lease: options.Lease, Warm: entries.Stats("").Entries > 0,
		Loaded: loaded, Clustered: options.Clustered, Logger: options.Logger,
	})
	if err != nil {
		return nil, err
	}
	announce := func(encoded *pb.Encoded) { hub.Notify(&pb.WatchResponse{Encoded: encoded}) }
	c := &Cache{
		options: options, startedAt: time.Now(), store: entries, hub: hub, rules: changes,
		claims: claim.NewTable(), uploads: upload.NewRegistry(entries.MaxBody()), tally: tally.New(),
		copies: compress.Start(entries, announce, options.Logger), draining: make(chan struct{}),
		history: fence.History{Epoch: rand.Text()}, pins: pin.NewTable(entries.MaxBody()),
	}
	c.upkeep = startUpkeep(c)
	return c, nil
}

var errDraining = status.Error(codes.Unavailable, "the agent is shutting down")

// Drain ends the calls that would otherwise never end, so that the server can stop.
func (c *Cache) Drain() {
	c.hub.Drain()
	close(c.draining)
}

// Close stops the background work. It leaves the store open.
func (c *Cache) Close() {
	c.upkeep.close()
	c.hub.Drain()
	c.copies.Close()
	c.uploads.Close()
}

// Fence returns the present position in the sequence of purges.
func (c *Cache) Fence() *pb.Fence {
	return &pb.Fence{Epoch: c.history.Epoch, Sequence: c.hub.Sequence()}
}

// Drop implements pb.CacheServer.
func (c *Cache) Drop(_ context.Context, request *pb.DropRequest) (*pb.DropResponse, error) {
	id, err := store.ParseID(request.Id)
	if err != nil {
		return nil, invalid(err)
	}
	cause := pb.Removal_CAUSE_DAMAGED
	if request.Superseded {
		cause = pb.Removal_CAUSE_REPLACED
	}
	c.store.Drop(id, cause)
	return &pb.DropResponse{}, nil
}

// Rules returns every stored rule change.
func (c *Cache) Rules() []*pb.RuleChange { return c.rules.All() }

// SetRules implements pb.CacheServer.
func (c *Cache) SetRules(ctx context.Context, request *pb.SetRulesRequest) (*pb.SetRulesResponse, error) {
	for _, change := range request.Rules {
		if err := rules.Check(change); err != nil {
			return nil, invalid(err)
		}
	}
	if len(request.Rules) == 0 {
		return &pb.SetRulesResponse{}, nil
	}
	delivery, err := c.applyRules(request.Rules)
	if err != nil {
		return nil, status.Error(codes.ResourceExhausted, err.Error())
	}
	if err := settle(ctx, delivery, c.rules.Save()); err != nil {
		return nil, err
	}
	return &pb.SetRulesResponse{}, nil
}

func (c *Cache) applyRules(changes []*pb.RuleChange) (*watch.Delivery, error) {
	c.order.Lock()
	defer c.order.Unlock()
	if err := c.rules.Apply(changes); err != nil {
		return nil, err
	}
	return c.hub.Publish(&pb.WatchResponse{Rules: changes}), nil
}

// settle waits for the watchers, even if the change could not be saved: it holds for now either way.
func settle(ctx context.Context, delivery *watch.Delivery, saveErr error) error {
	if err := delivery.Wait(ctx); errors.Is(err, watch.ErrDraining) {
		return errDraining
	} else if err != nil {
		return status.FromContextError(err).Err()
	}
	if saveErr != nil {
		return status.Errorf(codes.Unavailable, "applied, but not saved: %v", saveErr)
	}
	return nil
}

// Stats implements pb.CacheServer.
func (c *Cache) Stats(ctx context.Context, request *pb.StatsRequest) (*pb.StatsResponse, error) {
	stored, plugins := c.store.Stats(request.Middleware), c.hub.Plugins()
	stats := &pb.StatsResponse{
		Version: version.String(), StartedAt: c.startedAt.UnixMilli(), Dir: c.store.Dir(),
		Entries: stored.Entries, Bytes: stored.Bytes, MaxBytes: stored.MaxBytes,
		Watchers: int64(len(plugins)), Plugins: plugins, Purges: c.purges.Load(),
		Counts: c.tally.Counts(request.Middleware), Memory: c.tally.Memory(request.Middleware), Warnings: c.tally.Warnings(),
		Traffic:       c.tally.Series(request.Middleware),
		EntriesPurged: stored.Purged, EntriesEvicted: stored.Evicted, EntriesExpired: stored.Expired,
		EntriesReplaced: stored.Replaced, EntriesDamaged: stored.Damaged, EntriesStored: stored.Stored,
	}
	if err := c.options.Values(ctx, request.Middleware, stats); err != nil {
		return nil, err
	}
	return stats, nil
}

func invalid(err error) error { return status.Error(codes.InvalidArgument, err.Error()) }

func invalidText(message string) error { return invalid(errors.New(message)) }
