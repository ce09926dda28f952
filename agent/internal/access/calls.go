package access

import (
	"strings"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

// need is what a call asks of a limited token.
type need struct {
	right Right
	// bySite says that the call's service narrows it to the caller's sites.
	bySite bool
}

// calls lists the gRPC methods and the admin routes that a limited token can use at all.
var calls = map[string]need{
	pb.Cache_Stats_FullMethodName:        {Read, true},
	pb.Cache_Purge_FullMethodName:        {Purge, true},
	pb.Admin_List_FullMethodName:         {Read, true},
	pb.Admin_RecentPurges_FullMethodName: {Read, true},
	pb.Admin_Sites_FullMethodName:        {Read, true},
	pb.Admin_Scopes_FullMethodName:       {Read, true},
	pb.Admin_Follow_FullMethodName:       {Read, true},
	pb.Admin_Explain_FullMethodName:      {Read, true},
	"GET /api/entries":                   {Read, true},
	"GET /api/sites":                     {Read, true},
	"GET /api/follow":                    {Read, true},
	"POST /api/purge":                    {Purge, true},
}

// Check returns a gRPC error if the grant does not allow a call: a gRPC method, or an HTTP method
// and a path of the admin listener.
func (g Grant) Check(call string) error {
	needed, listed := calls[call]
	switch {
	case g.Right == Unlimited, strings.HasPrefix(call, "/grpc.reflection."):
		return nil
	case !listed && strings.HasPrefix(call, "GET "):
		needed = need{Read, false}
	case !listed:
		return status.Error(codes.PermissionDenied, "this token is limited, and the call needs the agent's own")
	}
	if g.Right < needed.right {
		return status.Error(codes.PermissionDenied, "this token may only read")
	}
	if len(g.Sites) > 0 && !needed.bySite {
		return g.otherSite()
	}
	return nil
}

func (g Grant) otherSite() error {
	return status.Errorf(codes.PermissionDenied, "this token is limited to %s", strings.Join(g.Sites, ", "))
}
