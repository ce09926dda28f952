package cli

import (
	"bufio"
	"context"
	"encoding/json"
	"io"
	"strings"
	"testing"

	"google.golang.org/grpc/metadata"

	"github.com/traefik-lscache/traefik-lscache/agent/internal/agenttest"
	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

func TestServeTakesVariablesAndFlagsOverrideThem(t *testing.T) {
	for name, value := range map[string]string{
		"LISTEN": "127.0.0.1:0", "DIR": t.TempDir(), "MAX_SIZE": " 2 MiB\r", "KV_MAX_SIZE": "1g", "ADMIN": "",
		"LOG_FORMAT": "JSON", "TOKEN_FILE": "/overridden/by/the/flag",
	} {
		t.Setenv("LSCACHE_"+name, value)
	}
	ctx, stop := context.WithCancel(t.Context())
	logs, output := io.Pipe()
	exit := make(chan int)
	go func() {
		code := Run(ctx, []string{"serve", "--kv-max-size=3m", "--token=t"}, nil, io.Discard, output)
		_ = output.Close()
		exit <- code
	}()
	line, _ := bufio.NewReader(logs).ReadString('\n')
	go func() { _, _ = io.Copy(io.Discard, logs) }()
	var started struct{ Listen []string }
	if err := json.Unmarshal([]byte(line), &started); err != nil || len(started.Listen) != 1 {
		t.Fatalf("the first line is %q", line)
	}
	authorized := metadata.AppendToOutgoingContext(ctx, "authorization", "Bearer t")
	stats, err := agenttest.Connect(t, started.Listen[0]).Cache.Stats(authorized, &pb.StatsRequest{})
	if err != nil || stats.MaxBytes != 2<<20 || stats.MaxValueBytes != 3<<20 {
		t.Errorf("got %v, %v", stats, err)
	}
	stop()
	if code := <-exit; code != 0 {
		t.Errorf("exit code %d", code)
	}
}

func TestServeNamesTheBadVariable(t *testing.T) {
	for variable, c := range map[string]struct{ value, want string }{
		"LSCACHE_MAX_SIZE":    {"100", "LSCACHE_MAX_SIZE: must be at least 64k"},
		"LSCACHE_MAX_MEMORY":  {"lots", "LSCACHE_MAX_MEMORY: "},
		"LSCACHE_SOCKET_MODE": {"999", "LSCACHE_SOCKET_MODE: must be octal"},
		"LSCACHE_LOG_LEVEL":   {"loud", "must be debug, info, warn or error"},
	} {
		t.Run(variable, func(t *testing.T) {
			t.Setenv(variable, c.value)
			ctx, stop := context.WithCancel(t.Context())
			stop()
			var problems strings.Builder
			code := Run(ctx, []string{"serve", "--dir", t.TempDir(), "--listen=127.0.0.1:0"}, nil, io.Discard, &problems)
			if code == 0 || !strings.Contains(problems.String(), c.want) {
				t.Errorf("exit code %d, %q", code, problems.String())
			}
		})
	}
}
