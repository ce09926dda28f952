package remote

import (
	"context"
	"errors"
	"io"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

// Search runs an audit and hands over each entry's result. The timeout covers only its start,
// since one large body can take any time.
func (a *Agent) Search(ctx context.Context, request *pb.AuditRequest, each func(*pb.AuditResponse)) error {
	call, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	if a.options.Token != "" {
		call = metadata.AppendToOutgoingContext(call, "authorization", "Bearer "+a.options.Token)
	}
	late := status.Error(codes.DeadlineExceeded, "no answer")
	timer := time.AfterFunc(a.options.Timeout, func() { cancel(late) })
	stream, err := a.Audit(call, request)
	if err == nil {
		_, err = stream.Header()
	}
	timer.Stop()
	for err == nil {
		var response *pb.AuditResponse
		if response, err = stream.Recv(); err == nil {
			each(response)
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
