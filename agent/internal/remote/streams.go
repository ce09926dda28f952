package remote

import (
	"context"
	"errors"
	"io"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

// Search runs an audit and hands over each entry's result.
func (a *Agent) Search(ctx context.Context, request *pb.AuditRequest, each func(*pb.AuditResponse)) error {
	return receive(ctx, a, a.Audit, request, func(response *pb.AuditResponse) error {
		each(response)
		return nil
	})
}

// Tail hands over followed requests until ctx ends or each fails.
func (a *Agent) Tail(ctx context.Context, filter *pb.Follower, each func(*pb.FollowResponse) error) error {
	return receive(ctx, a, a.Follow, &pb.FollowRequest{Filter: filter}, each)
}

// receive reads a stream to its end. The timeout covers only its start, since a message can take any time.
func receive[Request, Response any](ctx context.Context, a *Agent,
	open func(context.Context, *Request, ...grpc.CallOption) (grpc.ServerStreamingClient[Response], error),
	request *Request, each func(*Response) error,
) error {
	call, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	if a.options.Token != "" {
		call = metadata.AppendToOutgoingContext(call, "authorization", "Bearer "+a.options.Token)
	}
	late := status.Error(codes.DeadlineExceeded, "no answer")
	timer := time.AfterFunc(a.options.Timeout, func() { cancel(late) })
	stream, err := open(call, request)
	if err == nil {
		_, err = stream.Header()
	}
	timer.Stop()
	for err == nil {
		var response *Response
		if response, err = stream.Recv(); err == nil {
			if err := each(response); err != nil {
				return err
			}
		}
	}
	switch {
	case errors.Is(err, io.EOF):
		return nil
	case ctx.Err() != nil:
		return ctx.Err()
	case call.Err() != nil:
		return a.diagnose(late)
	}
	return a.diagnose(err)
}
