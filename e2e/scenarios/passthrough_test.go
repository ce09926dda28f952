package scenarios

import (
	"crypto/sha256"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"

	"golang.org/x/net/websocket"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/health"
	"google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/status"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
	"github.com/traefik-lscache/traefik-lscache/plugin/reason"
)

func TestWebSocketPassesThrough(t *testing.T) {
	s := harness.Start(t, nil)
	s.Backend.Page("/chat", "the page at the same URL", harness.Public)
	s.Get("/chat", "Host: "+s.Traefik.Address).Miss()
	s.Backend.Handle("/chat", websocket.Handler(func(socket *websocket.Conn) { _, _ = io.Copy(socket, socket) }).ServeHTTP)

	socket, err := websocket.Dial("ws://"+s.Traefik.Address+"/chat", "", s.URL)
	harness.Must(t, err)
	defer socket.Close()
	for _, message := range []string{"one", "two"} {
		var echo string
		harness.Must(t, websocket.Message.Send(socket, message))
		if err := websocket.Message.Receive(socket, &echo); err != nil || echo != message {
			t.Fatalf("sent %q and got %q (%v)", message, echo, err)
		}
	}
	s.Backend.Fetches("/chat", 2)
}

func TestStreamsArriveAsTheyAreWritten(t *testing.T) {
	s := harness.Start(t, nil)
	for path, headers := range map[string][]string{
		"/events":           {"Content-Type: text/event-stream"},
		"/cacheable-events": {"Content-Type: text/event-stream", harness.Public},
		"/progress":         {"Content-Type: text/plain"},
	} {
		for _, client := range []*harness.Client{s.Client, s.HTTP2()} {
			first, second := harness.NewGate(t), harness.NewGate(t)
			s.Backend.Handle(path, func(w http.ResponseWriter, _ *http.Request) {
				harness.SetHeaders(w, headers...)
				harness.Send(w, "")
				first.Wait()
				harness.Send(w, "data: 1\n\n")
				second.Wait()
				harness.Send(w, "data: 2\n\n")
			})
			stream := client.Go(path)
			stream.Head().Status(200)
			first.Open()
			stream.Expect("data: 1\n\n")
			second.Open()
			stream.Wait().Body("data: 1\n\ndata: 2\n\n")
		}
		s.Backend.Fetches(path, 2)
	}
	s.Get("/cacheable-events").Refused(reason.Stream)
}

func TestLeavingAnEventStreamEndsItAtTheBackend(t *testing.T) {
	s := harness.Start(t, nil)
	ended := harness.NewGate(t)
	s.Backend.Handle("/events", func(w http.ResponseWriter, r *http.Request) {
		harness.SetHeaders(w, "Content-Type: text/event-stream")
		harness.Send(w, "data: 1\n\n")
		<-r.Context().Done()
		ended.Wait()
	})
	s.Go("/events").Expect("data: 1\n\n").Cancel()
	ended.Reached(1)
	s.Backend.Fetches("/events", 1)
}

func TestGRPCPassesThrough(t *testing.T) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	harness.Must(t, err)
	server, service := grpc.NewServer(), health.NewServer()
	grpc_health_v1.RegisterHealthServer(server, service)
	go func() { _ = server.Serve(listener) }()
	defer server.Stop()

	// With POST among the methods, the plugin has the most reason to read a request's body.
	s := harness.Start(t, harness.Config{"methods": "GET, POST"}, harness.Upstream("h2c://"+listener.Addr().String()))
	connection, err := grpc.NewClient(s.Traefik.Address, grpc.WithTransportCredentials(insecure.NewCredentials()))
	harness.Must(t, err)
	defer connection.Close()
	client, ctx := grpc_health_v1.NewHealthClient(connection), s.Agent.Context()

	if _, err := client.Check(ctx, &grpc_health_v1.HealthCheckRequest{}); err != nil {
		t.Errorf("a call failed: %v", err)
	}
	if _, err := client.Check(ctx, &grpc_health_v1.HealthCheckRequest{Service: "unknown"}); status.Code(err) != codes.NotFound {
		t.Errorf("the backend's NotFound arrived as %v", err)
	}
	watch, err := client.Watch(ctx, &grpc_health_v1.HealthCheckRequest{})
	harness.Must(t, err)
	for _, want := range []string{"SERVING", "NOT_SERVING"} {
		if update, err := watch.Recv(); err != nil || update.GetStatus().String() != want {
			t.Fatalf("the stream gave %v (%v), want %s", update, err, want)
		}
		service.Shutdown()
	}
}

func TestFullDuplexRequestPassesThrough(t *testing.T) {
	s := harness.Start(t, harness.Config{"methods": "GET, POST"}, harness.BackendHTTP2())
	s.Backend.Handle("/echo.Echo/Chat", func(w http.ResponseWriter, r *http.Request) {
		harness.SetHeaders(w, "Content-Type: application/grpc")
		for message := make([]byte, 4); ; harness.Send(w, string(message)) {
			if _, err := io.ReadFull(r.Body, message); err != nil {
				return
			}
		}
	})
	body, sender := io.Pipe()
	call := s.HTTP2().Begin(s.Request(http.MethodPost, "/echo.Echo/Chat", body, "Content-Type: application/grpc"))
	for _, message := range []string{"ping", "pong"} {
		_, _ = io.WriteString(sender, message)
		call.Expect(message)
	}
	_ = sender.Close()
	call.Wait().Body("pingpong").Fetches(1)
}

func TestTrailersPassThrough(t *testing.T) {
	s := harness.Start(t, nil)
	for path, headers := range map[string][]string{"/uncacheable": nil, "/cacheable": {harness.Public}} {
		s.Backend.Handle(path, func(w http.ResponseWriter, _ *http.Request) {
			harness.SetHeaders(w, append(headers, "Trailer: X-Checksum")...)
			harness.Send(w, "body")
			w.Header().Set("X-Checksum", "announced")
			w.Header().Set(http.TrailerPrefix+"X-Late", "unannounced")
		})
		for _, client := range []*harness.Client{s.Client, s.HTTP2()} {
			reply := client.Get(path, "TE: trailers").Body("body").Lacks("X-Checksum")
			if reply.Trailer.Get("X-Checksum") != "announced" || reply.Trailer.Get("X-Late") != "unannounced" {
				t.Errorf("%s has the trailers %v", path, reply.Trailer)
			}
		}
		s.Backend.Fetches(path, 2)
	}
}

func TestUploadStreamsToTheBackend(t *testing.T) {
	s := harness.Start(t, harness.Config{"methods": "GET, POST"})
	half := harness.Noise(1, 4<<20)
	for _, method := range []string{http.MethodPost, http.MethodPut} {
		begun := harness.NewGate(t)
		s.Backend.Handle("/upload", func(w http.ResponseWriter, r *http.Request) {
			digest := sha256.New()
			_, _ = io.CopyN(digest, r.Body, int64(len(half)/2))
			begun.Wait()
			_, _ = io.Copy(digest, r.Body)
			harness.Write(w, http.StatusCreated, fmt.Sprintf("%x", digest.Sum(nil)), "Location: /files/1")
		})
		rest, sender := io.Pipe()
		upload := s.Begin(s.Request(method, "/upload", io.MultiReader(strings.NewReader(half), rest)))
		begun.Reached(1)
		begun.Open()
		_, _ = io.WriteString(sender, half)
		_ = sender.Close()
		upload.Wait().Status(201).Has("Location: /files/1").Body(fmt.Sprintf("%x", sha256.Sum256([]byte(half+half))))
	}
	s.Backend.Fetches("/upload", 2)
}
