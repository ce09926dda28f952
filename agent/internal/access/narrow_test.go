package access

import (
	"context"
	"testing"

	"google.golang.org/protobuf/proto"

	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

// twoSites answers for the sites "own" and "other", and is its own caller's stream.
type twoSites struct {
	pb.UnimplementedAdminServer
	pb.Admin_FollowServer
	grant Grant
	sent  *pb.FollowResponse
}

func (*twoSites) Sites(_ context.Context, request *pb.SitesRequest) (*pb.SitesResponse, error) {
	return &pb.SitesResponse{Missed: []*pb.Traffic{{Site: request.Site}}}, nil
}

func (*twoSites) Scopes(context.Context, *pb.ScopesRequest) (*pb.ScopesResponse, error) {
	return &pb.ScopesResponse{Scopes: []*pb.Subject{{Site: "other"}, {Site: "own"}, {Middleware: "of any site"}}}, nil
}

func (*twoSites) Follow(_ *pb.FollowRequest, stream pb.Admin_FollowServer) error {
	return stream.Send(&pb.FollowResponse{Requests: []*pb.Followed{{Site: "other"}, {Site: "own"}}})
}

func (s *twoSites) Context() context.Context { return NewContext(context.Background(), s.grant) }

func (s *twoSites) Send(response *pb.FollowResponse) error {
	s.sent = response
	return nil
}

func TestTrafficOfOtherSitesIsWithheld(t *testing.T) {
	agent := &twoSites{grant: Grant{Read, []string{"own"}}}
	admin := Admin{agent}
	if got, _ := admin.Sites(agent.Context(), &pb.SitesRequest{}); got.GetMissed()[0].Site != "own" {
		t.Errorf("sites: %v", got)
	}
	if got, _ := admin.Scopes(agent.Context(), nil); !proto.Equal(got, &pb.ScopesResponse{Scopes: []*pb.Subject{{Site: "own"}}}) {
		t.Errorf("scopes: %v", got)
	}
	if err := admin.Follow(nil, agent); err != nil || !proto.Equal(agent.sent, &pb.FollowResponse{Requests: []*pb.Followed{{Site: "own"}}}) {
		t.Errorf("followed: %v, %v", agent.sent, err)
	}
	agent.grant.Sites = append(agent.grant.Sites, "second")
	for _, site := range []string{"", "other"} {
		if got, err := admin.Sites(agent.Context(), &pb.SitesRequest{Site: site}); err == nil {
			t.Errorf("site %q: %v", site, got)
		}
	}
}
