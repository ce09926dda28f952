package service

import (
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

const (
	// A plugin forgets followers that it does not hear of again, and one that has just attached learns of them.
	followRenewal = time.Second
	maxFilterSize = 1 << 10
)

// Follow implements pb.AdminServer.
func (a *Admin) Follow(request *pb.FollowRequest, stream pb.Admin_FollowServer) error {
	if len(request.Filter.GetSite())+len(request.Filter.GetUrl())+len(request.Filter.GetReason()) > maxFilterSize {
		return invalidText("a filter has at most 1 KiB")
	}
	c := a.cache
	follower, err := c.followers.Join(request.Filter)
	if err != nil {
		return status.Error(codes.ResourceExhausted, err.Error())
	}
	defer c.followers.Announce(c.hub.Notify)
	defer follower.Leave()
	c.followers.Announce(c.hub.Notify)
	renewal := time.NewTicker(followRenewal)
	defer renewal.Stop()
	for {
		response := follower.Take()
		response.Plugins = int64(len(c.hub.Plugins()))
		if err := stream.Send(response); err != nil {
			return err
		}
		select {
		case <-follower.Ready():
		case <-renewal.C:
			c.followers.Announce(c.hub.Notify)
		case <-c.draining:
			return errDraining
		case <-stream.Context().Done():
			return status.FromContextError(stream.Context().Err()).Err()
		}
	}
}
