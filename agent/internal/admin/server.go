// Package admin is the agent's HTTP listener for operators: metrics, health checks and the dashboard.
package admin

import (
	"context"
	"crypto/tls"
	"embed"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"net"
	"net/http"
	"time"

	"github.com/traefik-lscache/traefik-lscache/agent/internal/access"
	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

//go:embed assets
var assets embed.FS

// Backend is the part of the agent's gRPC services that the listener uses.
type Backend interface {
	Stats(context.Context, *pb.StatsRequest) (*pb.StatsResponse, error)
	Purge(context.Context, *pb.PurgeRequest) (*pb.PurgeResponse, error)
	List(context.Context, *pb.ListRequest) (*pb.ListResponse, error)
	RecentPurges(context.Context, *pb.RecentPurgesRequest) (*pb.RecentPurgesResponse, error)
	Sites(context.Context, *pb.SitesRequest) (*pb.SitesResponse, error)
	Scopes(context.Context, *pb.ScopesRequest) (*pb.ScopesResponse, error)
	Follow(*pb.FollowRequest, pb.Admin_FollowServer) error
}

// Options configures the listener.
type Options struct {
	Address string        // HOST:PORT
	Token   string        // required unless Address is a loopback one
	Limited access.Tokens // further tokens, with fewer rights
	TLS     *tls.Config   // nil: plain text
	Backend Backend
	Ready   func() error // why the agent cannot serve; nil if it can
	Logger  *slog.Logger
}

// Server is an open admin listener.
type Server struct {
	options  Options
	listener net.Listener
	http     *http.Server
	history  history

	running context.Context
	stop    context.CancelFunc
}

// Listen opens the listener. Nothing is answered before Serve.
func Listen(options Options) (*Server, error) {
	address, err := net.ResolveTCPAddr("tcp", options.Address)
	if err != nil {
		return nil, fmt.Errorf("--admin takes HOST:PORT, such as 127.0.0.1:9180: %w", err)
	}
	if options.Token == "" && !address.IP.IsLoopback() {
		return nil, fmt.Errorf("--admin %s is reachable from other machines and can purge the cache: "+
			"give it a token with --admin-token-file or --admin-token, or listen on 127.0.0.1", options.Address)
	}
	s := &Server{options: options}
	if s.listener, err = net.ListenTCP("tcp", address); err != nil {
		return nil, fmt.Errorf("--admin: %w", err)
	}
	if options.TLS != nil {
		config := options.TLS.Clone()
		config.NextProtos = []string{"http/1.1"}
		s.listener = tls.NewListener(s.listener, config)
	}
	s.running, s.stop = context.WithCancel(context.Background())
	s.http = &http.Server{
		Handler:        s.handler(),
		ReadTimeout:    10 * time.Second,
		WriteTimeout:   time.Minute,
		IdleTimeout:    2 * time.Minute,
		MaxHeaderBytes: 64 << 10,
		ErrorLog:       slog.NewLogLogger(options.Logger.Handler(), slog.LevelDebug),
	}
	return s, nil
}

// URL returns the dashboard's address.
func (s *Server) URL() string {
	if s.options.TLS != nil {
		return "https://" + s.listener.Addr().String() + "/"
	}
	return "http://" + s.listener.Addr().String() + "/"
}

// Serve answers requests until Shutdown, after which it returns nil.
func (s *Server) Serve() error {
	defer s.stop()
	go s.history.follow(s.running, s.options.Backend)
	if err := s.http.Serve(s.listener); !errors.Is(err, http.ErrServerClosed) {
		return err
	}
	return nil
}

// Shutdown lets running requests finish, until ctx ends.
func (s *Server) Shutdown(ctx context.Context) error {
	s.stop()
	err := s.http.Shutdown(ctx)
	// The HTTP server knows the listener only once Serve has run.
	_ = s.listener.Close()
	return err
}

func (s *Server) handler() http.Handler {
	page, _ := fs.Sub(assets, "assets") // The name is valid.
	mux := http.NewServeMux()
	mux.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) { fmt.Fprintln(w, "ok") })
	mux.HandleFunc("GET /readyz", s.ready)
	mux.Handle("GET /metrics", s.guard(metricsHandler(s.options.Backend)))
	mux.Handle("GET /api/overview", s.guard(endpoint(s.overview)))
	mux.Handle("GET /api/entries", s.guard(endpoint(s.entries)))
	mux.Handle("GET /api/sites", s.guard(endpoint(s.sites)))
	mux.Handle("GET /api/follow", s.guard(http.HandlerFunc(s.follow)))
	mux.Handle("POST /api/purge", s.guard(endpoint(s.purge)))
	// The page itself holds no data, and is where the token is typed.
	mux.Handle("GET /", http.FileServerFS(page))
	return confine(mux)
}

func (s *Server) ready(w http.ResponseWriter, _ *http.Request) {
	if err := s.options.Ready(); err != nil {
		http.Error(w, err.Error(), http.StatusServiceUnavailable)
		return
	}
	fmt.Fprintln(w, "ok")
}
