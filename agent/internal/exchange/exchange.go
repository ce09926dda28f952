// Package exchange takes lookups and small puts on upgraded connections, one at a time on each.
// That costs one read and one write, where gRPC passes a call between several goroutines.
// cache.proto defines the format.
package exchange

import (
	"context"
	"io"
	"net/http"
	"strings"
	"sync"
	"time"

	"google.golang.org/grpc/status"

	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

const (
	protocol = "lscache-exchanges"
	switched = "HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: " + protocol + "\r\n\r\n"
	// lastWrite is how long the last response may take at a shutdown.
	lastWrite = time.Second
)

// Handler answers exchanges with the calls of a Cache service.
type Handler struct {
	cache pb.CacheServer
	life  context.Context
	end   context.CancelFunc
	open  sync.RWMutex // each connection holds it for reading
}

// NewHandler returns the handler of GET /exchanges.
func NewHandler(cache pb.CacheServer) *Handler {
	life, end := context.WithCancel(context.Background())
	return &Handler{cache: cache, life: life, end: end}
}

// Close ends the connections, which the HTTP server has forgotten, once their running exchanges are done.
func (h *Handler) Close() {
	h.end()
	h.open.Lock()
	defer h.open.Unlock()
}

func (h *Handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if !strings.EqualFold(r.Header.Get("Upgrade"), protocol) {
		w.Header().Set("Upgrade", protocol)
		http.Error(w, "this route needs \"Upgrade: "+protocol+"\"", http.StatusUpgradeRequired)
		return
	}
	h.open.RLock()
	defer h.open.RUnlock()
	conn, buffered, err := http.NewResponseController(w).Hijack()
	if err != nil {
		return
	}
	defer conn.Close()
	defer context.AfterFunc(h.life, func() {
		_ = conn.SetReadDeadline(time.Unix(1, 0))
		_ = conn.SetWriteDeadline(time.Now().Add(lastWrite))
	})()
	if _, err := io.WriteString(conn, switched); err == nil {
		h.converse(buffered.Reader, conn)
	}
}

func (h *Handler) converse(source io.Reader, conn io.Writer) {
	var claim string
	for h.life.Err() == nil {
		request, err := readRequest(source)
		if err != nil {
			break
		}
		response, body := h.answer(request.ExchangeRequest, request.data.Bytes())
		request.recycle()
		if claim = response.Lookup.GetClaim(); writeResponse(conn, request.inJSON, response, body) != nil {
			break
		}
	}
	// A plugin that has stopped waiting hangs up, and never learns of its claim.
	if claim != "" {
		_, _ = h.cache.Release(h.life, &pb.ReleaseRequest{Claim: claim})
	}
}

// answer returns the response and its data.
func (h *Handler) answer(request *pb.ExchangeRequest, data []byte) (*pb.ExchangeResponse, []byte) {
	response := &pb.ExchangeResponse{}
	var err error
	switch {
	case request.Lookup.GetWaitMs() > 0:
		response.Error = "a lookup that waits must be a gRPC call, which can be cancelled"
	case request.Lookup != nil:
		response.Lookup, err = h.cache.Lookup(h.life, request.Lookup)
	default:
		put := &wholePut{request: &pb.PutRequest{Head: request.Put, Data: data, Commit: true}}
		err = h.cache.Put(put)
		response.Put = put.response
	}
	if err != nil {
		response.Error = status.Convert(err).Message()
	}
	for i, body := range response.Lookup.GetEntry().GetBodies() {
		if inline := body.Data; len(inline) > 0 {
			response.Body, body.Data = int32(i), nil
			return response, inline
		}
	}
	return response, nil
}

// wholePut is the stream of a put that has one message.
type wholePut struct {
	pb.Cache_PutServer
	request  *pb.PutRequest
	response *pb.PutResponse
}

func (p *wholePut) Recv() (*pb.PutRequest, error) { return p.request, nil }

func (p *wholePut) Send(response *pb.PutResponse) error {
	p.response = response
	return nil
}
