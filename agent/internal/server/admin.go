package server

import (
	"context"
	"crypto/tls"
	"errors"
	"strings"
	"time"

	"github.com/traefik-lscache/traefik-lscache/agent/internal/access"
	"github.com/traefik-lscache/traefik-lscache/agent/internal/admin"
	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

func (s *Server) serveAdmin(token string, limited access.Tokens, secure *tls.Config) error {
	address := strings.TrimSpace(s.options.Admin)
	if address == "" {
		return nil
	}
	backend := struct {
		pb.CacheServer
		pb.AdminServer
	}{s.cache, s.admin}
	listener, err := admin.Listen(admin.Options{
		Address: address, Token: token, Limited: limited, TLS: secure, Backend: backend, Ready: s.readiness, Logger: s.log,
	})
	if err != nil {
		return err
	}
	go func() {
		if err := listener.Serve(); err != nil {
			s.log.Error("the admin listener failed", "error", err)
		}
	}()
	s.onClose(func() error {
		ctx, cancel := context.WithTimeout(context.Background(), time.Second)
		defer cancel()
		// A browser that keeps its connection busy is no failure of the shutdown.
		_ = listener.Shutdown(ctx)
		return nil
	})
	s.AdminURL = listener.URL()
	s.log.Info("dashboard and metrics", "url", s.AdminURL)
	return nil
}

// readiness ignores disk faults on purpose: as a sidecar, an unready agent would take Traefik out too.
func (s *Server) readiness() error {
	if !s.ready.Load() {
		return errors.New("the agent is starting or shutting down")
	}
	return nil
}
