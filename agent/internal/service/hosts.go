package service

import (
	"maps"
	"slices"
	"sync"

	"github.com/traefik-lscache/traefik-lscache/agent/internal/index"
	"github.com/traefik-lscache/traefik-lscache/plugin/purge"
	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

const (
	maxKnownHosts = 4096
	maxHostLength = 260
)

// knownHosts remembers the hosts of the sites that have several. A purge by such a host then still
// finds its site after an earlier purge has removed that host's last entry.
type knownHosts struct {
	mu     sync.Mutex
	scopes map[index.Scope]bool
}

func (k *knownHosts) note(subject *pb.Subject) {
	host := subject.GetHost()
	if host == subject.GetSite() || host == purge.AnyHost || len(host) > maxHostLength {
		return
	}
	k.mu.Lock()
	defer k.mu.Unlock()
	// Visitors choose the host where a router takes any, so a full table starts again.
	if k.scopes == nil || len(k.scopes) >= maxKnownHosts {
		k.scopes = map[index.Scope]bool{}
	}
	k.scopes[index.Scope{Middleware: subject.GetMiddleware(), Site: subject.GetSite(), Host: host}] = true
}

func (k *knownHosts) list() []index.Scope {
	k.mu.Lock()
	defer k.mu.Unlock()
	return slices.Collect(maps.Keys(k.scopes))
}
