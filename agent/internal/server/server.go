// Package server puts the agent together and serves it: gRPC and bodies on the same addresses.
package server

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"os/signal"
	"path/filepath"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/health"
	"google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/keepalive"
	"google.golang.org/grpc/reflection"

	"github.com/traefik-lscache/traefik-lscache/agent/internal/access"
	"github.com/traefik-lscache/traefik-lscache/agent/internal/cluster"
	"github.com/traefik-lscache/traefik-lscache/agent/internal/exchange"
	"github.com/traefik-lscache/traefik-lscache/agent/internal/kv"
	"github.com/traefik-lscache/traefik-lscache/agent/internal/service"
	"github.com/traefik-lscache/traefik-lscache/agent/internal/store"
	"github.com/traefik-lscache/traefik-lscache/agent/internal/version"
	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

const (
	maxMessage = 16 << 20
	maxStreams = 16384
	// Fixed windows spare a local connection the pings that estimate its bandwidth.
	streamWindow     = 1 << 20
	connectionWindow = 16 << 20
	// shutdownGrace is how long running calls get to finish. Docker kills after ten seconds.
	shutdownGrace = 5 * time.Second
	// Downloads that can go on after a restart should not delay it.
	resumingGrace = 250 * time.Millisecond
)

type valueServer interface {
	pb.KeyValueServer
	pb.BackupServer
}

// Server is a running agent.
type Server struct {
	// Addresses is what the agent listens on, with any port that the system chose.
	Addresses []string
	// AdminURL is empty without --admin.
	AdminURL string
	// Service is the local cache, beneath any cluster.
	Service *service.Cache

	options Options
	log     *slog.Logger
	cache   pb.CacheServer
	values  valueServer
	admin   pb.AdminServer
	ready   atomic.Bool
	closers []func() error // in the order of opening
}

// Start opens the store and listens. The context bounds only the start.
func Start(ctx context.Context, options Options, log *slog.Logger) (*Server, error) {
	s := &Server{options: options, log: log}
	if err := s.start(ctx); err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

// Close lets running calls finish for a few seconds, and then releases everything.
func (s *Server) Close() error {
	s.ready.Store(false)
	var errs []error
	for _, closer := range slices.Backward(s.closers) {
		errs = append(errs, closer())
	}
	s.closers = nil
	return errors.Join(errs...)
}

func (s *Server) onClose(closer func() error) { s.closers = append(s.closers, closer) }

func (s *Server) start(ctx context.Context) error {
	began := time.Now()
	token, err := s.options.Token.read()
	if err != nil {
		return err
	}
	secure, err := s.options.tlsConfig()
	if err != nil {
		return err
	}
	endpoints, err := s.endpoints(token, secure)
	if err != nil {
		return err
	}
	adminToken, err := s.options.AdminToken.read()
	if err != nil {
		return err
	}
	limited, err := s.options.limitedTokens(token, adminToken)
	if err != nil {
		return err
	}
	entries, err := s.open(ctx)
	if err != nil {
		return err
	}
	if err := s.serveAdmin(cmp.Or(adminToken, token), limited, secure); err != nil {
		return err
	}
	if err := s.serve(ctx, endpoints, guard(limited.With(token)), secure); err != nil {
		return err
	}
	s.ready.Store(true)
	s.log.Info("serving", "listen", s.Addresses, "dir", entries.Dir(), "entries", entries.Stats("").Entries,
		"loading", entries.Loading(), "version", version.String(), "took", time.Since(began).Round(time.Millisecond))
	return nil
}

func (s *Server) endpoints(token string, secure *tls.Config) ([]endpoint, error) {
	if len(s.options.Listen) == 0 {
		return nil, errors.New("--listen needs an address")
	}
	var endpoints []endpoint
	for _, address := range s.options.Listen {
		e, err := parseEndpoint(address, token != "")
		if err != nil {
			return nil, fmt.Errorf("--listen %q: %w", address, err)
		}
		if e.tcp != nil && !e.tcp.IP.IsLoopback() && secure == nil {
			s.log.Warn("the token and cached pages travel unencrypted; see --tls-cert", "listen", address)
		}
		endpoints = append(endpoints, e)
	}
	return endpoints, nil
}

func (s *Server) open(ctx context.Context) (*store.Store, error) {
	if s.options.Dir == "" {
		return nil, errors.New("--dir needs a folder")
	}
	dir, err := filepath.Abs(s.options.Dir)
	if err != nil {
		return nil, err
	}
	storeOptions := store.Options{Dir: dir, MaxSize: s.options.MaxSize, MaxMemory: s.options.MaxMemory, Quotas: s.options.Quotas, Logger: s.log}
	if s.options.HoldLoad {
		signalled, stop := signal.NotifyContext(context.WithoutCancel(ctx), syscall.SIGUSR1)
		s.onClose(func() error { stop(); return nil })
		storeOptions.HoldLoad = signalled.Done()
	}
	entries, err := store.Open(storeOptions)
	if err != nil {
		return nil, err
	}
	s.onClose(entries.Close)
	// The values open first, and may need room before the service exists.
	var cache atomic.Pointer[service.Cache]
	s.options.Values.Yield = func(bytes int64) bool {
		if running := cache.Load(); running != nil {
			return running.Yield(bytes)
		}
		return entries.Yield(bytes)
	}
	values, err := kv.Open(dir, s.options.Values, s.log)
	if err != nil {
		return nil, err
	}
	s.onClose(values.Close)
	usage := func(ctx context.Context, middleware string, stats *pb.StatsResponse) error {
		used, err := values.Usage(ctx, middleware)
		stats.Values, stats.ValueBytes, stats.MaxValueBytes = used.Values, used.Bytes, used.MaxBytes
		stats.Warnings = append(stats.Warnings, values.Warnings()...)
		return err
	}
	if s.Service, err = service.New(entries, service.Options{Lease: s.options.Lease, Logger: s.log, Clustered: s.options.Cluster.Enabled(), Values: usage}); err != nil {
		return nil, err
	}
	s.onClose(func() error { s.Service.Close(); return nil })
	cache.Store(s.Service)
	s.cache, s.values = s.Service, values
	if s.options.Cluster.Enabled() {
		node, err := cluster.Start(ctx, s.options.Cluster, dir, s.Service, values, s.log)
		if err != nil {
			return nil, err
		}
		s.onClose(node.Close)
		s.cache, s.values = node, node.Values()
	}
	s.cache = access.Cache{CacheServer: loadAware{s.cache, entries}, Usage: entries.UsageOf}
	s.admin = access.Admin{AdminServer: service.NewAdmin(s.Service, s.cache, s.values)}
	return entries, nil
}

func (s *Server) serve(ctx context.Context, endpoints []endpoint, token guard, secure *tls.Config) error {
	checks := health.NewServer()
	calls := s.grpcServer(token, checks)
	routes, exchanges := s.Service.Bodies(), exchange.NewHandler(s.cache)
	routes.Handle("GET /exchanges", exchanges)
	bodies := &http.Server{
		Handler: token.protect(routes), ReadHeaderTimeout: greetingTimeout, MaxHeaderBytes: 16 << 10,
		ErrorLog: slog.NewLogLogger(s.log.Handler(), slog.LevelWarn),
	}
	split := &splitter{grpc: newHandoff(), http: newHandoff(), log: s.log}
	var running sync.WaitGroup
	// A handoff fails only by being closed, so these return nothing of interest.
	running.Go(func() { _ = calls.Serve(split.grpc) })
	running.Go(func() { _ = bodies.Serve(split.http) })
	s.onClose(func() error {
		checks.Shutdown()
		grace := shutdownGrace
		if s.Service.ReadersResume() {
			grace = resumingGrace
		}
		s.Service.Drain()
		stop(calls, bodies, grace)
		exchanges.Close()
		running.Wait()
		return nil
	})
	for _, e := range endpoints {
		listener, err := e.listen(ctx, s.options.SocketMode)
		if err != nil {
			return fmt.Errorf("--listen: %w", err)
		}
		s.onClose(listener.Close)
		s.Addresses = append(s.Addresses, addressOf(listener))
		running.Go(func() { split.accept(listener, secure) })
	}
	return nil
}

func (s *Server) grpcServer(token guard, checks *health.Server) *grpc.Server {
	options := []grpc.ServerOption{
		grpc.MaxRecvMsgSize(maxMessage),
		grpc.MaxConcurrentStreams(maxStreams),
		grpc.StaticStreamWindowSize(streamWindow),
		grpc.StaticConnWindowSize(connectionWindow),
		grpc.NumStreamWorkers(uint32(runtime.GOMAXPROCS(0) * 4)),
		grpc.WaitForHandlers(true),
		// A frozen or vanished plugin must not hold its claims and puts for ever.
		grpc.KeepaliveParams(keepalive.ServerParameters{Time: 20 * time.Second, Timeout: 20 * time.Second}),
		grpc.KeepaliveEnforcementPolicy(keepalive.EnforcementPolicy{MinTime: 100 * time.Millisecond, PermitWithoutStream: true}),
	}
	if len(token) > 0 {
		options = append(options, grpc.InTapHandle(token.tap))
	}
	calls := grpc.NewServer(options...)
	pb.RegisterCacheServer(calls, s.cache)
	pb.RegisterKeyValueServer(calls, s.values)
	pb.RegisterBackupServer(calls, s.values)
	pb.RegisterAdminServer(calls, s.admin)
	for name := range calls.GetServiceInfo() {
		checks.SetServingStatus(name, grpc_health_v1.HealthCheckResponse_SERVING)
	}
	grpc_health_v1.RegisterHealthServer(calls, checks)
	reflection.Register(calls)
	return calls
}

func stop(calls *grpc.Server, bodies *http.Server, bodyGrace time.Duration) {
	ctx, cancel := context.WithTimeout(context.Background(), shutdownGrace)
	defer cancel()
	context.AfterFunc(ctx, calls.Stop)
	var both sync.WaitGroup
	both.Go(calls.GracefulStop)
	ctx, cancelBodies := context.WithTimeout(ctx, bodyGrace)
	defer cancelBodies()
	if bodies.Shutdown(ctx) != nil {
		_ = bodies.Close()
	}
	both.Wait()
}
