package service

import (
	"errors"
	"io"
	"slices"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	"github.com/traefik-lscache/traefik-lscache/agent/internal/tally"
	"github.com/traefik-lscache/traefik-lscache/agent/internal/watch"
	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

// Watch implements pb.CacheServer.
func (c *Cache) Watch(stream pb.Cache_WatchServer) error {
	first, err := stream.Recv()
	if err != nil {
		return err
	}
	hello := &pb.Hello{
		Watcher: shorten(first.Hello.GetWatcher()), Hostname: shorten(first.Hello.GetHostname()), Process: shorten(first.Hello.GetProcess()),
		Version: shorten(first.Hello.GetVersion()), Build: shorten(first.Hello.GetBuild()),
	}
	if hello.Watcher == "" {
		return invalidText("a watch must open with a hello that names the watcher")
	}
	log := c.options.Logger.With("hostname", hello.Hostname)
	watcher, err := c.attach(hello)
	if err != nil {
		log.Warn("a plugin was turned away", "cause", status.Convert(err).Message())
		return err
	}
	// A stream that went silent may still be open, with claims that nobody will end.
	c.claims.Abandon(hello.Watcher)
	log.Info("a plugin attached", "version", hello.Version, "build", hello.Build)

	reports, tiers := c.tally.Source(), tierSizes{}
	received := make(chan error, 1)
	go func() {
		var err error
		for request := first; err == nil; request, err = stream.Recv() {
			tiers.complete(request.Report)
			c.receive(watcher, reports, request)
		}
		received <- err
	}()
	err = c.deliver(stream, watcher, received)
	clean := errors.Is(err, io.EOF)
	watcher.Detach(clean)
	if !watcher.Replaced() {
		c.claims.Abandon(hello.Watcher)
	}
	reports.Close()
	if clean {
		log.Info("a plugin left")
		return nil
	}
	log.Info("a plugin's stream ended", "cause", status.Convert(err).Message())
	return err
}

func (c *Cache) attach(hello *pb.Hello) (*watch.Watcher, error) {
	c.order.Lock()
	defer c.order.Unlock()
	watcher, err := c.hub.Attach(hello, &pb.Welcome{Epoch: c.history.Epoch, Rules: c.rules.All(), Exchanges: true})
	if err != nil {
		return nil, status.Error(codes.ResourceExhausted, err.Error())
	}
	return watcher, nil
}

// ReadersResume reports whether plugins are attached, and all of them go on with a body after a restart.
func (c *Cache) ReadersResume() bool {
	plugins := c.hub.Plugins()
	return len(plugins) > 0 && !slices.ContainsFunc(plugins, func(p *pb.Plugin) bool { return p.Version == "" })
}

const maxTiers = 4096

// tierSizes is the latest size of each of a plugin's memory tiers.
type tierSizes map[string]*pb.MemoryUse

// complete adds the tiers that a report leaves out because they have not changed.
func (t tierSizes) complete(report *pb.Report) {
	if len(report.GetMemory()) == 0 {
		return
	}
	if !report.MemoryChanges {
		clear(t)
	}
	for _, use := range report.Memory {
		if len(t) < maxTiers || t[use.Middleware] != nil {
			t[use.Middleware] = use
		}
	}
	report.Memory = nil
	for _, use := range t {
		report.Memory = append(report.Memory, proto.CloneOf(use))
	}
}

func (c *Cache) receive(watcher *watch.Watcher, reports *tally.Source, request *pb.WatchRequest) {
	if request.Welcomed {
		watcher.Welcomed()
	}
	if request.Replayed {
		watcher.Replayed()
	}
	if request.Ack != 0 {
		watcher.Ack(request.Ack)
	}
	// The report comes before the ping, so that a pong also says that it has been counted.
	if report := request.Report; report != nil {
		reports.Add(report)
		c.followers.Deliver(report.Followed)
		c.questions.Deliver(report.Readings)
		watcher.Confirm(report.ClockSkewMs)
		for _, touch := range report.Touches {
			if plain := c.store.Touch(touch.Key, touch.Variant, touch.Hits, touch.At); plain != nil && !touch.NeedsNoCopies {
				c.copies.OfferID(*plain)
			}
		}
	}
	if request.Ping != 0 {
		watcher.Ping(request.Ping)
	}
}

func (c *Cache) deliver(stream pb.Cache_WatchServer, watcher *watch.Watcher, received <-chan error) error {
	for {
		select {
		case err := <-received:
			return err
		case <-c.draining:
			return errDraining
		case <-watcher.Ready():
		}
		messages, ok := watcher.Take()
		if !ok {
			return status.Error(codes.ResourceExhausted, "the watcher fell too far behind, or has a later stream")
		}
		for _, message := range messages {
			if err := stream.Send(message); err != nil {
				// Only the end of what was received counts as a clean close.
				return status.Errorf(codes.Unavailable, "send: %v", err)
			}
		}
	}
}
