package service

import (
	"context"
	"crypto/rand"
	"fmt"

	"google.golang.org/protobuf/proto"

	"github.com/traefik-lscache/traefik-lscache/agent/internal/fence"
	"github.com/traefik-lscache/traefik-lscache/agent/internal/store"
	"github.com/traefik-lscache/traefik-lscache/agent/internal/watch"
	"github.com/traefik-lscache/traefik-lscache/plugin/purge"
	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

// maxPurgeSize keeps a purge's event within the message size that gRPC clients take by default.
const maxPurgeSize = 3 << 20

// Purge implements pb.CacheServer.
func (c *Cache) Purge(ctx context.Context, request *pb.PurgeRequest) (*pb.PurgeResponse, error) {
	finish, err := c.StartPurge(request)
	if err != nil {
		return nil, err
	}
	count, err := finish(ctx)
	if err != nil {
		return nil, err
	}
	return &pb.PurgeResponse{Count: count}, nil
}

// StartPurge applies a purge and sends it to the watchers, without waiting for the disk or for them.
// finish waits for both and returns the count.
func (c *Cache) StartPurge(request *pb.PurgeRequest) (finish func(context.Context) (int64, error), err error) {
	request = &pb.PurgeRequest{Id: request.GetId(), Selectors: request.GetSelectors(), Source: request.GetSource(), Sender: request.GetSender()}
	if request.Source != "settings" && request.Source != "manager" { // a plugin knows which of its rules have moved
		request.Selectors = c.rules.WithMovedRules(request.Selectors)
	}
	selectors, err := compileAll(request)
	if err != nil {
		return nil, err
	}
	if request.Id == "" {
		request.Id = rand.Text()
	}
	c.order.Lock()
	count := c.store.Purge(selectors)
	delivery := c.publish(request, selectors)
	c.order.Unlock()
	// Any POST makes such a purge, and must not wait out the lease of a Traefik that has shut down.
	delivery.OnlyConnected = request.Source == "invalidation"

	c.purges.Add(1)
	c.recent.add(request, count)
	if request.Source == "settings" {
		c.options.Logger.Info("a change of settings drops entries", "cause", shorten(request.Sender), "atOnce", count)
	}
	c.options.Logger.Debug("purged", "source", request.Source, "selectors", len(selectors), "entries", count)
	return func(ctx context.Context) (int64, error) {
		return count, settle(ctx, delivery, c.store.Sync())
	}, nil
}

// publish comes last in a purge, so a watcher that has seen the event cannot look up what it removed.
// It needs order.
func (c *Cache) publish(request *pb.PurgeRequest, selectors []*purge.Selector) *watch.Delivery {
	applied := &fence.Purge{Sequence: c.hub.Sequence() + 1, ID: request.Id, Selectors: selectors}
	c.history.Add(applied)
	for _, running := range c.uploads.Running() {
		if applied.Blocks(running.Head.Fence, store.Subject(running.Head.Entry.Subject)) {
			running.Purged.Store(true)
		}
	}
	return c.hub.Publish(&pb.WatchResponse{Purge: request})
}

// Hide makes the present entries invisible until Reveal, without deleting them. To watchers and
// running writes it is a purge of everything.
func (c *Cache) Hide() {
	c.order.Lock()
	defer c.order.Unlock()
	c.store.Hide()
	c.publish(&pb.PurgeRequest{Id: rand.Text(), Selectors: []*pb.Selector{{}}, Source: "cluster"}, []*purge.Selector{{}})
}

// Reveal undoes Hide.
func (c *Cache) Reveal() { c.store.Reveal() }

func compileAll(request *pb.PurgeRequest) ([]*purge.Selector, error) {
	if len(request.GetSelectors()) == 0 {
		return nil, invalidText("a purge needs at least one selector")
	}
	if size := proto.Size(request); size > maxPurgeSize {
		return nil, invalid(fmt.Errorf("the purge has %d bytes; the limit is %d", size, maxPurgeSize))
	}
	selectors := make([]*purge.Selector, len(request.Selectors))
	for i, selector := range request.Selectors {
		var err error
		if selectors[i], err = compile(selector); err != nil {
			return nil, err
		}
	}
	return selectors, nil
}

func compile(s *pb.Selector) (*purge.Selector, error) {
	selector := &purge.Selector{
		Kind: int32(s.GetKind()), Value: s.GetValue(), Scope: int32(s.GetScope()), Site: s.GetSite(), Client: s.GetClient(),
		Middleware: s.GetMiddleware(), Host: s.GetHost(), Rule: s.GetRule(), Stale: s.GetStale(), Implied: s.GetImplied(),
	}
	if err := selector.Compile(); err != nil {
		return nil, invalid(err)
	}
	return selector, nil
}
