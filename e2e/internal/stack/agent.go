package stack

import (
	"cmp"
	"context"
	"fmt"
	"os/exec"
	"path/filepath"
	"strings"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/metadata"

	lscachev1 "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

// Agent is `lscache serve`. Set the fields, then call Start, as often as the process has ended.
type Agent struct {
	Program string
	Dir     string // holds the log, and the default socket and store
	Flags   []string
	Token   string

	// Address is unix://PATH or HOST:PORT, and Store is the store's folder. Start fills in empty ones.
	Address, Store string

	*Process
}

// Start returns once the agent listens.
func (a *Agent) Start() error {
	a.Address = cmp.Or(a.Address, "unix://"+filepath.Join(a.Dir, "agent.sock"))
	a.Store = cmp.Or(a.Store, filepath.Join(a.Dir, "store"))
	command := exec.Command(a.Program, append([]string{"serve", "--listen", a.Address, "--dir", a.Store}, a.Flags...)...)
	if a.Token != "" {
		command.Env = append(command.Environ(), "LSCACHE_TOKEN="+a.Token)
	}
	var err error
	if a.Process, err = Start(command, filepath.Join(a.Dir, "agent.log")); err != nil {
		return err
	}
	if path, isSocket := strings.CutPrefix(a.Address, "unix://"); isSocket {
		return a.AwaitListener("unix", path)
	}
	return a.AwaitListener("tcp", a.Address)
}

// Dial returns a connection that outlives restarts of the agent.
func (a *Agent) Dial() (*grpc.ClientConn, error) {
	retry := backoff.Config{BaseDelay: 10 * time.Millisecond, Multiplier: 1.5, MaxDelay: 100 * time.Millisecond}
	return grpc.NewClient(a.Address,
		grpc.WithTransportCredentials(insecure.NewCredentials()),
		grpc.WithConnectParams(grpc.ConnectParams{Backoff: retry, MinConnectTimeout: Patience}),
		grpc.WithDefaultCallOptions(grpc.WaitForReady(true)))
}

// Authorize adds the agent's token to the calls made with ctx.
func (a *Agent) Authorize(ctx context.Context) context.Context {
	if a.Token == "" {
		return ctx
	}
	return metadata.AppendToOutgoingContext(ctx, "authorization", "Bearer "+a.Token)
}

// Stats asks for the agent's statistics.
func (a *Agent) Stats() (*lscachev1.StatsResponse, error) {
	connection, err := a.Dial()
	if err != nil {
		return nil, err
	}
	defer connection.Close()
	ctx, cancel := context.WithTimeout(a.Authorize(context.Background()), Patience)
	defer cancel()
	return lscachev1.NewCacheClient(connection).Stats(ctx, &lscachev1.StatsRequest{})
}

// AwaitWatchers waits until at least this many plugins are attached.
func (a *Agent) AwaitWatchers(want int) error {
	return a.Await(func() error {
		stats, err := a.Stats()
		if err == nil && stats.GetWatchers() < int64(want) {
			err = fmt.Errorf("%d plugins are attached, want %d", stats.GetWatchers(), want)
		}
		return err
	})
}
