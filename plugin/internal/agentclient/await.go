package agentclient

import (
	"context"
	"errors"
	"time"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/host"
)

const (
	// A response that has begun waits this long for an agent that restarts.
	returnTime  = 5 * time.Second
	returnRetry = 200 * time.Millisecond
)

// AwaitAgent tries to open a body until that works, the agent says that it has none, or it stays away.
func AwaitAgent(ctx context.Context, open func() error) error {
	began, never := time.Now(), host.NewEvent()
	err := open()
	for err != nil && !errors.Is(err, ErrNoBody) && !errors.Is(err, ErrBroken) &&
		time.Since(began) < returnTime && ctx.Err() == nil {
		never.WaitFor(ctx, returnRetry)
		err = open()
	}
	return err
}
