package storage

import (
	"net/http"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/lease"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/stats"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/wire"
	"github.com/traefik-lscache/traefik-lscache/plugin/purge"
)

// PurgeAsked is Purge on behalf of a request, which the purge's record names. Its sender is to be told
// how far the purge got. An error means that it holds in this Traefik alone, and will get no further.
func (c *Cache) PurgeAsked(req *http.Request, source string, selectors []*purge.Selector) (*wire.PurgeResponse, error) {
	outcome, err := c.Link.PurgeAndReport(&wire.PurgeRequest{ID: lease.NewID(), Selectors: outgoing(c, selectors), Source: source, Sender: stats.Sender(req)})
	return outcome, err
}
