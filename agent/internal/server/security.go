package server

import (
	"context"
	"crypto/tls"
	"fmt"
	"net/http"
	"os"
	"strings"
	"sync"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"
	"google.golang.org/grpc/tap"

	"github.com/traefik-lscache/traefik-lscache/agent/internal/access"
)

const refusal = "the agent needs its token, as \"authorization: Bearer TOKEN\""

// guard checks the token. Without any, it lets everybody in.
type guard access.Tokens

// tap refuses a call before any of its messages is read. Probes may ask for health without a token.
func (g guard) tap(ctx context.Context, call *tap.Info) (context.Context, error) {
	if strings.HasPrefix(call.FullMethodName, "/grpc.health.v1.Health/") {
		return ctx, nil
	}
	grant, known := access.Tokens(g).Find(strings.Join(metadata.ValueFromIncomingContext(ctx, "authorization"), ","))
	if !known {
		return nil, status.Error(codes.Unauthenticated, refusal)
	}
	if err := grant.Check(call.FullMethodName); err != nil {
		return nil, err
	}
	return access.NewContext(ctx, grant), nil
}

// protect keeps bodies, which can be private pages, from every limited token.
func (g guard) protect(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		grant, known := access.Tokens(g).Find(r.Header.Get("Authorization"))
		if known && grant.Right == access.Unlimited {
			next.ServeHTTP(w, r)
			return
		}
		w.Header().Set("Connection", "close")
		if known {
			http.Error(w, "this token is limited, and bodies need the agent's own", http.StatusForbidden)
			return
		}
		w.Header().Set("WWW-Authenticate", "Bearer")
		http.Error(w, refusal, http.StatusUnauthorized)
	})
}

// certificate follows its files, so that a renewal needs no restart.
type certificate struct {
	certFile, keyFile string

	mu       sync.Mutex
	current  *tls.Certificate
	modified time.Time
}

func (c *certificate) load() error {
	info, err := os.Stat(c.certFile)
	if err != nil {
		return fmt.Errorf("--tls-cert: %w", err)
	}
	if c.current != nil && info.ModTime().Equal(c.modified) {
		return nil
	}
	pair, err := tls.LoadX509KeyPair(c.certFile, c.keyFile)
	if err != nil {
		return fmt.Errorf("--tls-cert and --tls-key: %w", err)
	}
	c.current, c.modified = &pair, info.ModTime()
	return nil
}

func (c *certificate) get(*tls.ClientHelloInfo) (*tls.Certificate, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	// Halfway through a renewal the files do not match, and the last good pair serves.
	_ = c.load()
	return c.current, nil
}
