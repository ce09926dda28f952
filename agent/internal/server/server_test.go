package server_test

import (
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"io"
	"log/slog"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	health "google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/metadata"
	reflection "google.golang.org/grpc/reflection/grpc_reflection_v1"
	"google.golang.org/grpc/status"

	"github.com/traefik-lscache/traefik-lscache/agent/internal/agenttest"
	"github.com/traefik-lscache/traefik-lscache/agent/internal/server"
	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func file(t *testing.T, content string) string {
	path := filepath.Join(t.TempDir(), "file")
	check(t, os.WriteFile(path, []byte(content), 0o600))
	return path
}

// stored puts a body without a client, and returns its path on the body endpoint.
func stored(t *testing.T, a *agenttest.Agent, body string) string {
	entry := agenttest.Complete(&pb.Entry{Subject: &pb.Subject{Url: "/"}})
	must(a.Service.Store(t.Context(), &pb.PutHead{Entry: entry, Fence: a.Service.Fence(), Size: -1}, []byte(body)))
	return "/bodies/" + entry.Id + "/identity"
}

func get(t *testing.T, client *http.Client, url, authorization string) (int, string) {
	request := must(http.NewRequestWithContext(t.Context(), http.MethodGet, url, nil))
	request.Header.Set("Authorization", authorization)
	response := must(client.Do(request))
	defer response.Body.Close()
	return response.StatusCode, string(must(io.ReadAll(response.Body)))
}

func TestHealthAndReflection(t *testing.T) {
	a := agenttest.Start(t)
	stream := must(reflection.NewServerReflectionClient(a.Conn).ServerReflectionInfo(t.Context()))
	check(t, stream.Send(&reflection.ServerReflectionRequest{MessageRequest: &reflection.ServerReflectionRequest_ListServices{}}))
	listed := must(stream.Recv()).GetListServicesResponse().Service
	for _, name := range []string{"lscache.v1.Cache", "lscache.v1.Admin", "lscache.v1.KeyValue"} {
		if !slices.ContainsFunc(listed, func(s *reflection.ServiceResponse) bool { return s.Name == name }) {
			t.Errorf("reflection lacks %s", name)
		}
		if got := must(health.NewHealthClient(a.Conn).Check(t.Context(), &health.HealthCheckRequest{Service: name})); got.Status != health.HealthCheckResponse_SERVING {
			t.Errorf("%s is %v", name, got.Status)
		}
	}
}

func TestTokenGuardsEverythingButHealth(t *testing.T) {
	a := agenttest.Start(t, "--listen=127.0.0.1:0", "--admin=127.0.0.1:0", "--token-file", file(t, "\uFEFFs3cret \r\n"))
	body := strings.Repeat("body", 1<<20)
	path := stored(t, a, body)
	must(health.NewHealthClient(a.Conn).Check(t.Context(), &health.HealthCheckRequest{}))
	for authorization, admitted := range map[string]bool{
		"Bearer s3cret": true, "bearer s3cret": true, "": false, "s3cret": false, "Bearer s3cre": false, "Bearer ": false,
	} {
		wantCall, wantStatus := codes.Unauthenticated, http.StatusUnauthorized
		if admitted {
			wantCall, wantStatus = codes.OK, http.StatusOK
		}
		ctx := metadata.AppendToOutgoingContext(t.Context(), "authorization", authorization)
		_, unaryErr := a.Admin.List(ctx, &pb.ListRequest{})
		stream := must(a.Cache.Watch(ctx))
		_ = stream.Send(&pb.WatchRequest{Hello: &pb.Hello{Watcher: "w"}})
		_, streamErr := stream.Recv()
		if status.Code(unaryErr) != wantCall || status.Code(streamErr) != wantCall {
			t.Errorf("%q: got %v and %v, want %v", authorization, unaryErr, streamErr, wantCall)
		}
		if code, got := get(t, a.HTTP, "http://agent"+path, authorization); code != wantStatus || (got == body) != admitted {
			t.Errorf("%q: the body endpoint answered %d with %d bytes", authorization, code, len(got))
		}
	}
	for authorization, want := range map[string]int{"": http.StatusUnauthorized, "Bearer s3cret": http.StatusOK} {
		if code, _ := get(t, http.DefaultClient, a.AdminURL+"metrics", authorization); code != want {
			t.Errorf("%q: the metrics answered %d", authorization, code)
		}
	}
}

// certify writes a new self-signed pair, and returns a configuration that trusts only it.
func certify(t *testing.T, certFile, keyFile string, modified time.Time) *tls.Config {
	key := must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	template := &x509.Certificate{NotAfter: time.Now().Add(time.Hour), IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}}
	der := must(x509.CreateCertificate(rand.Reader, template, template, key.Public(), key))
	check(t, os.WriteFile(certFile, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der}), 0o600))
	check(t, os.WriteFile(keyFile, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: must(x509.MarshalPKCS8PrivateKey(key))}), 0o600))
	check(t, os.Chtimes(certFile, modified, modified))
	roots := x509.NewCertPool()
	roots.AddCert(must(x509.ParseCertificate(der)))
	return &tls.Config{RootCAs: roots, MinVersion: tls.VersionTLS12}
}

func TestTLSCarriesBothProtocolsAndFollowsARenewal(t *testing.T) {
	certFile, keyFile := file(t, ""), file(t, "")
	trust := certify(t, certFile, keyFile, time.Unix(1, 0))
	a := agenttest.Start(t, "--listen=tcp://127.0.0.1:0", "--tls-cert", certFile, "--tls-key", keyFile)
	body := strings.Repeat("body", 1<<18)
	path := stored(t, a, body)
	if _, err := a.Cache.Stats(t.Context(), &pb.StatsRequest{}); err == nil {
		t.Fatal("a call in plain text succeeded")
	}
	for range 2 {
		conn := must(grpc.NewClient(a.Address, grpc.WithTransportCredentials(credentials.NewTLS(trust))))
		must(pb.NewCacheClient(conn).Stats(t.Context(), &pb.StatsRequest{}))
		check(t, conn.Close())
		client := &http.Client{Transport: &http.Transport{TLSClientConfig: trust, DisableKeepAlives: true}}
		if _, got := get(t, client, "https://"+a.Address+path+"?offset=2", ""); got != body[2:] {
			t.Fatalf("got %d bytes", len(got))
		}
		trust = certify(t, certFile, keyFile, time.Unix(2, 0))
	}
}

func TestBadSettingsNameTheirCause(t *testing.T) {
	running := agenttest.Start(t)
	notASocket := filepath.Join(agenttest.ShortDir(t), "data")
	check(t, os.WriteFile(notASocket, []byte("precious"), 0o600))
	for want, args := range map[string][]string{
		"needs --token":           {"--listen=:0"},
		"unix:///PATH or HOST":    {"--listen=http://localhost:1"},
		"needs a path":            {"--listen=unix://"},
		"at most 103 bytes":       {"--listen=/" + strings.Repeat("x", 200)},
		"is not a socket":         {"--listen=" + notASocket},
		"another process is":      {"--listen=" + running.Address},
		"another agent is using":  {"--dir=" + running.Dir, "--listen=" + running.Address},
		"create the store's":      {"--dir=" + notASocket + "/store"},
		"not both":                {"--token=a", "--token-file=" + file(t, "b")},
		"the token is empty":      {"--token-file=" + file(t, "\n")},
		"one line of printable":   {"--token-file=" + file(t, "a\nb")},
		"--access-file needs":     {"--access-file=" + file(t, "a read")},
		"line 1: write the token": {"--token=b", "--access-file=" + file(t, "a")},
		"cannot be limited":       {"--token=a", "--access-file=" + file(t, "a read")},
		"--admin-token-file: ":    {"--admin-token-file=" + notASocket + ".missing"},
		"must be given together":  {"--tls-cert=x"},
		"--tls-cert and --tls-ke": {"--tls-cert=" + notASocket, "--tls-key=" + notASocket},
	} {
		started, err := server.Start(t.Context(), agenttest.Options(t, args...), slog.New(slog.DiscardHandler))
		if err == nil {
			check(t, started.Close())
		}
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", args, err, want)
		}
	}
	if string(must(os.ReadFile(notASocket))) != "precious" {
		t.Error("a file in the socket's place was changed")
	}
	must(agenttest.Connect(t, running.Address).Cache.Stats(t.Context(), &pb.StatsRequest{}))
}

func TestSocketReplacesADeadOneAndIsOpenToOtherUsers(t *testing.T) {
	dir := agenttest.ShortDir(t)
	dead := must(net.ListenUnix("unix", &net.UnixAddr{Name: dir + "/dead.sock"}))
	dead.SetUnlinkOnClose(false)
	check(t, dead.Close())
	a := agenttest.Start(t, "--listen=unix://"+dir+"/dead.sock", "--listen=unix:"+dir+"/run/agent.sock")
	must(a.Cache.Stats(t.Context(), &pb.StatsRequest{}))
	agenttest.Start(t, "--listen="+dir+"/group.sock", "--socket-mode=660")
	for name, want := range map[string]os.FileMode{"run": 0o755, "run/agent.sock": 0o666, "group.sock": 0o660} {
		if got := must(os.Stat(filepath.Join(dir, name))).Mode().Perm(); got != want {
			t.Errorf("%s has mode %o, want %o", name, got, want)
		}
	}
}

func TestShutdownEndsWatchesAndLetsAPutFinish(t *testing.T) {
	a := agenttest.Start(t)
	plugin := agenttest.Connect(t, a.Address)
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	watch, put := must(plugin.Cache.Watch(ctx)), must(plugin.Cache.Put(ctx))
	check(t, watch.Send(&pb.WatchRequest{Hello: &pb.Hello{Watcher: "w"}}))
	must(watch.Recv())
	head := &pb.PutHead{Entry: agenttest.Complete(&pb.Entry{Subject: &pb.Subject{Url: "/"}}), Fence: a.Service.Fence(), Size: -1}
	check(t, put.Send(&pb.PutRequest{Head: head, Data: []byte("body")}))
	must(put.Recv())

	stopped := make(chan struct{})
	go func() { a.Stop(); close(stopped) }()
	if _, err := watch.Recv(); status.Code(err) != codes.Unavailable {
		t.Fatalf("the watch ended with %v", err)
	}
	check(t, put.Send(&pb.PutRequest{Commit: true}))
	must(agenttest.Outcome(put))
	<-stopped
	if _, err := os.Stat(strings.TrimPrefix(a.Address, "unix://")); err == nil {
		t.Error("the socket was left behind")
	}
	if entries := must(agenttest.Start(t, "--dir", a.Dir).Cache.Stats(ctx, &pb.StatsRequest{})).Entries; entries != 1 {
		t.Fatalf("%d entries after the restart", entries)
	}
}
