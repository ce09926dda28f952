package admin

import (
	"context"
	"encoding/json"
	"net/http"
	"time"

	"google.golang.org/grpc"

	"github.com/traefik-lscache/traefik-lscache/agent/internal/view"
	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

// A browser that takes this long over one line has stopped watching.
const followPatience = 10 * time.Second

// follow sends a line of JSON for each batch of requests, for as long as the browser listens.
func (s *Server) follow(w http.ResponseWriter, r *http.Request) {
	filter, err := view.NewFilter(r.FormValue("site"), r.FormValue("url"), r.FormValue("reason"))
	if err != nil {
		http.Error(w, err.Error(), http.StatusBadRequest)
		return
	}
	ctx, cancel := context.WithCancel(r.Context())
	defer cancel()
	defer context.AfterFunc(s.running, cancel)()
	stream := &lineStream{ctx: ctx, w: w}
	// The listener's own limit would end the request when it is ten seconds old.
	_ = http.NewResponseController(w).SetReadDeadline(time.Time{})
	if err := s.options.Backend.Follow(&pb.FollowRequest{Filter: filter}, stream); err != nil && !stream.started {
		writeError(w, err)
	}
}

// lineStream stands in for a gRPC stream, of which Follow uses only these two methods.
type lineStream struct {
	grpc.ServerStream

	ctx     context.Context
	w       http.ResponseWriter
	started bool
}

func (l *lineStream) Context() context.Context { return l.ctx }

func (l *lineStream) Send(response *pb.FollowResponse) error {
	l.started = true
	l.w.Header().Set("Content-Type", "application/x-ndjson")
	requests := []view.Request{}
	for _, followed := range response.GetRequests() {
		requests = append(requests, view.NewRequest(followed))
	}
	control := http.NewResponseController(l.w)
	_ = control.SetWriteDeadline(time.Now().Add(followPatience)) // The listener's writers all allow it.
	if err := json.NewEncoder(l.w).Encode(map[string]any{"requests": requests, "missed": response.GetMissed()}); err != nil {
		return err
	}
	return control.Flush()
}
