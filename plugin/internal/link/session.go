package link

import (
	"context"
	"errors"
	"os"
	"time"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/logs"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/rpc"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/spawn"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/wire"
)

const (
	pingInterval = time.Second
	// A session that has had no lease for this long is given up.
	patience       = 3 * time.Second
	firstRetry     = 50 * time.Millisecond
	longestRetry   = 500 * time.Millisecond
	maxEncodedKept = 256
	touchesPerPing = 2048
)

var errSilent = errors.New("no lease granted in time")

// session is one watch stream.
type session struct {
	ctx     context.Context
	cancel  context.CancelFunc
	stream  *rpc.Stream
	started time.Time // pings count nanoseconds from here
	expiry  *time.Timer
	replays chan struct{} // closed when the replay has ended; nil before the welcome

	// Guarded by the link's lock.
	epoch        string
	sequence     uint64
	lease        time.Duration
	leaseEnd     time.Time
	trustedUntil int64
	replayed     bool
}

func (l *Link) keepConnected() {
	delay, lastFailure := firstRetry, ""
	never := spawn.NewEvent()
	for l.life.Err() == nil {
		s := l.open()
		err := l.watch(s)
		wasAttached := l.close(s)
		if wasAttached {
			delay = firstRetry
			lastFailure = ""
		}
		// An agent that stays away is reported once, not at each attempt.
		if l.life.Err() == nil && err.Error() != lastFailure {
			lastFailure = err.Error()
			logs.Errorf("no agent at %s (%v); caching in memory only, for seconds at a time", l.address, err)
		}
		never.WaitFor(l.life, delay)
		if delay *= 2; delay > longestRetry {
			delay = longestRetry
		}
	}
}

func (l *Link) open() *session {
	ctx, cancel := context.WithCancel(l.life)
	s := &session{ctx: ctx, cancel: cancel, started: time.Now(), stream: l.Client.Open(ctx, rpc.Watch)}
	s.expiry = time.AfterFunc(patience, cancel)
	spawn.Go(func() { l.ping(s) })
	return s
}

// close waits for the replay, so that what it could not deliver is back in the queue for the next session.
func (l *Link) close(s *session) bool {
	s.expiry.Stop()
	l.mu.Lock()
	wasAttached := s.replayed && !s.leaseEnd.IsZero()
	l.detach(s)
	l.settled.Fire()
	l.mu.Unlock()
	s.stream.Close()
	if s.replays != nil {
		<-s.replays
	}
	l.Client.Disconnect()
	return wasAttached
}

func (l *Link) ping(s *session) {
	hostname, _ := os.Hostname()
	message := &wire.WatchRequest{Hello: &wire.Hello{Watcher: l.Watcher, Hostname: hostname}}
	never := spawn.NewEvent()
	for s.ctx.Err() == nil {
		message.Ping = int64(time.Since(s.started)) + 1
		if s.stream.Send(message.Encode()) != nil {
			return
		}
		if message.Hello == nil && l.Attached() != nil {
			l.report(s)
		}
		never.WaitFor(s.ctx, pingInterval)
		message = &wire.WatchRequest{}
	}
}

func (l *Link) report(s *session) {
	report := &wire.Report{}
	for _, member := range l.currentMembers() {
		member.Report(report)
	}
	// Under a scan the rest would only delay the next ping, and the agent needs no more than a sample.
	if len(report.Touches) > touchesPerPing {
		report.Touches = report.Touches[:touchesPerPing]
	}
	message := &wire.WatchRequest{Report: report}
	_ = s.stream.Send(message.Encode())
}

// watch applies the agent's messages in order until the stream ends, and returns the cause.
func (l *Link) watch(s *session) error {
	for {
		data, err := s.stream.Receive()
		message := &wire.WatchResponse{}
		if err == nil {
			err = message.Decode(data)
		}
		if errors.Is(err, context.Canceled) {
			return errSilent
		}
		if err != nil {
			return err
		}
		l.handle(s, message)
	}
}

func (l *Link) handle(s *session, message *wire.WatchResponse) {
	if message.Welcome != nil {
		l.welcome(s, message.Welcome)
	}
	if message.Purge != nil {
		l.apply(message.Purge)
	}
	if len(message.Rules) > 0 {
		l.ChangeRules(message.Rules, false)
	}
	if message.Encoded != nil {
		l.addEncoded(message.Encoded)
	}
	if message.Sequence != 0 {
		l.acknowledge(s, message.Sequence)
	}
	if message.Pong != 0 {
		l.renew(s, time.Duration(message.Pong))
	}
}

func (l *Link) welcome(s *session, welcome *wire.Welcome) {
	l.ChangeRules(welcome.Rules, true)
	l.mu.Lock()
	defer l.mu.Unlock()
	s.epoch = welcome.Epoch
	s.sequence = welcome.Sequence
	s.lease = time.Duration(welcome.LeaseMs) * time.Millisecond
	l.session = s
	// An agent that says welcome but grants no lease must not hold up requests at each attempt.
	if l.settled.Fired() && !l.leaseless {
		l.expectAttach()
	}
	l.leaseless = true
	queued := l.takeQueue()
	s.replays = make(chan struct{})
	spawn.Go(func() {
		defer func() { close(s.replays) }()
		l.replay(s, queued)
	})
}

func (l *Link) acknowledge(s *session, sequence uint64) {
	l.mu.Lock()
	s.sequence = sequence
	l.mu.Unlock()
	message := &wire.WatchRequest{Ack: sequence}
	_ = s.stream.Send(message.Encode())
}

// renew counts the lease from when the ping was sent, so it ends here before it ends at the agent.
func (l *Link) renew(s *session, sent time.Duration) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if s.leaseEnd.IsZero() {
		logs.Debugf("attached to the agent at %s", l.address)
	}
	s.leaseEnd = s.started.Add(sent + s.lease)
	s.expiry.Reset(time.Until(s.leaseEnd))
	l.leaseless = false
	l.attachIfReady(s)
}

func (l *Link) addEncoded(encoded *wire.Encoded) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if len(l.encoded) >= maxEncodedKept {
		l.encoded = map[string][]*wire.Body{}
	}
	l.encoded[encoded.ID] = encoded.Bodies
	for _, member := range l.members {
		member.Tier.AddEncoded(encoded.ID, encoded.Bodies)
	}
}
