package service

import (
	"errors"
	"io"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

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
	name := shorten(first.Hello.GetWatcher())
	if name == "" {
		return invalidText("a watch must open with a hello that names the watcher")
	}
	watcher, err := c.attach(name)
	if err != nil {
		return err
	}
	log := c.options.Logger.With("hostname", shorten(first.Hello.Hostname))
	log.Info("a plugin attached")

	reports := c.tally.Source()
	received := make(chan error, 1)
	go func() {
		var err error
		for request := first; err == nil; request, err = stream.Recv() {
			c.receive(watcher, reports, request)
		}
		received <- err
	}()
	err = c.deliver(stream, watcher, received)
	clean := errors.Is(err, io.EOF)
	watcher.Detach(clean)
	c.claims.Abandon(name)
	reports.Close()
	if clean {
		log.Info("a plugin left")
		return nil
	}
	log.Info("a plugin's stream ended", "cause", status.Convert(err).Message())
	return err
}

func (c *Cache) attach(name string) (*watch.Watcher, error) {
	c.order.Lock()
	defer c.order.Unlock()
	watcher, err := c.hub.Attach(name, &pb.Welcome{Epoch: c.history.Epoch, Rules: c.rules.All()})
	if errors.Is(err, watch.ErrTooMany) {
		return nil, status.Error(codes.ResourceExhausted, err.Error())
	}
	if err != nil {
		return nil, status.Error(codes.Unavailable, err.Error())
	}
	return watcher, nil
}

func (c *Cache) receive(watcher *watch.Watcher, reports *tally.Source, request *pb.WatchRequest) {
	if request.Ack != 0 {
		watcher.Ack(request.Ack)
	}
	// The report comes before the ping, so that a pong also says that it has been counted.
	if report := request.Report; report != nil {
		reports.Add(report)
		watcher.Confirm()
		for _, touch := range report.Touches {
			c.store.Touch(touch.Key, touch.Variant, touch.Hits, touch.At)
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
			return status.Error(codes.ResourceExhausted, "the watcher fell too far behind")
		}
		for _, message := range messages {
			if err := stream.Send(message); err != nil {
				// Only the end of what was received counts as a clean close.
				return status.Errorf(codes.Unavailable, "send: %v", err)
			}
		}
	}
}
