package lease

import (
	"context"
	"errors"
	"os"
	"sync/atomic"
	"time"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/agentclient"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/host"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/stats"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/wire"
)

const (
	pingInterval   = time.Second
	reportInterval = time.Second
	firstRetry     = 50 * time.Millisecond
	// An agent that starts gives plugins little more than this to bring their queues.
	longestRetry = 250 * time.Millisecond
)

var (
	errSilent = errors.New("no lease granted in time")
	process   = NewID()
)

// session is one watch stream.
type session struct {
	ctx         context.Context
	cancel      context.CancelFunc
	stream      *agentclient.Stream
	started     time.Time // pings count nanoseconds from here
	silentBeats *int32    // since the last lease came; read and written atomically
	encoded     chan *wire.Encoded
	replays     chan struct{} // closed when the replay has ended; nil before the welcome
	roster      int           // the link's at the last report; only keepReporting uses it

	// Guarded by the link's lock.
	calls       *agentclient.Session // set by the welcome
	leaseEnd    time.Time
	replayed    bool
	wasAttached bool
}

func (l *Link) keepConnected() {
	delay, lastFailure := firstRetry, ""
	never := host.NewEvent()
	for l.life.Err() == nil {
		s := l.open()
		err := l.watch(s)
		l.noteRejection(err)
		if l.close(s, err) {
			delay = firstRetry
			lastFailure = ""
		}
		if agentclient.NobodyListens(err) {
			l.renewAlone(s.started)
		}
		// An agent that stays away is reported once, not at each attempt.
		if l.life.Err() == nil && err.Error() != lastFailure {
			lastFailure = err.Error()
			host.Errorf("no agent at %s (%v); caching in memory only", l.address, err)
		}
		never.WaitFor(l.life, delay)
		if delay *= 2; delay > longestRetry {
			delay = longestRetry
		}
	}
}

func (l *Link) open() *session {
	ctx, cancel := context.WithCancel(l.life)
	s := &session{ctx: ctx, cancel: cancel, started: time.Now(), roster: -1, silentBeats: new(int32)}
	s.encoded = make(chan *wire.Encoded, maxEncodedQueued)
	s.stream = l.Client.Open(ctx, agentclient.Watch)
	host.Go(func() { l.keepWatch(s) })
	host.Go(func() { l.takeEncoded(s) })
	host.Go(func() { l.ping(s) })
	return s
}

// close reports whether the session was ever attached.
func (l *Link) close(s *session, cause error) bool {
	close(s.encoded)
	l.mu.Lock()
	wasAttached := s.wasAttached
	l.detach(s)
	l.settled.Fire()
	// An agent that ends a stream may well be running: it does so with a Traefik that was paused for long.
	// Requests wait for the next attempt, which fails at once if the agent is gone.
	if wasAttached && cause != errSilent {
		l.expectAttach()
	}
	l.mu.Unlock()
	s.stream.Close()
	stats.Deafen(l.Observer)
	l.steerHits()
	l.Client.Disconnect()
	if s.replays != nil {
		<-s.replays
	}
	return wasAttached
}

// ping does nothing else, and takes no lock, so that no other work can delay a lease.
func (l *Link) ping(s *session) {
	hostname, _ := os.Hostname()
	message := &wire.WatchRequest{
		Hello: &wire.Hello{Watcher: l.Watcher, Hostname: hostname, Process: process, Version: host.Version, Build: host.BuildKind()},
	}
	never := host.NewEvent()
	for s.ctx.Err() == nil {
		message.Ping = int64(time.Since(s.started)) + 1
		if !s.send(message) {
			return
		}
		never.WaitFor(s.ctx, pingInterval)
		message = &wire.WatchRequest{}
	}
}

func (s *session) send(message *wire.WatchRequest) bool {
	return s.stream.Send(message.Encode()) == nil
}

// watch reads the agent's messages in order until the stream ends, and returns the cause. It leaves long
// work to other goroutines, because a pong may be next.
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
	stats.Hear(l.Observer, message)
	if message.Followers != nil {
		l.steerHits()
	}
	if message.Welcome != nil {
		l.welcome(s, message.Welcome, message.Terms)
	}
	if len(message.Rules) > 0 {
		l.ChangeRules(message.Rules, false)
	}
	if message.Encoded != nil {
		offerEncoded(s, message.Encoded)
	}
	if message.Sequence != 0 {
		l.takeEvent(s, message.Sequence, message.Purge)
	}
	if message.Pong != 0 || message.Terms != nil {
		l.renew(s, time.Duration(message.Pong), message.Terms)
	}
}

// welcome has no terms from an agent of the first release.
func (l *Link) welcome(s *session, welcome *wire.Welcome, terms *wire.Terms) {
	l.ChangeRules(welcome.Rules, true)
	l.mu.Lock()
	if welcome.Epoch != l.epoch {
		l.sequence = 0
	}
	// Once the agent hears of the welcome, it stops waiting for the purges of earlier streams to be walked.
	if welcome.Sequence != l.sequence || terms == nil || l.walking != nil {
		l.doubt()
	}
	l.terms = terms
	if terms == nil {
		l.terms = &wire.Terms{}
	}
	l.epoch = welcome.Epoch
	l.sequence = welcome.Sequence
	l.lease = time.Duration(welcome.LeaseMs) * time.Millisecond
	l.session = s
	s.calls = agentclient.NewSession(s.ctx, l.Client, welcome.Exchanges)
	// An agent that says welcome but grants no lease must not hold up requests at each attempt.
	if l.settled.Fired() && !l.leaseless {
		l.expectAttach()
	}
	l.leaseless = true
	l.mu.Unlock()

	s.send(&wire.WatchRequest{Welcomed: true})
	s.replays = make(chan struct{})
	host.Go(func() {
		defer func() { close(s.replays) }()
		l.replay(s)
	})
}

// renew counts the lease from when the ping was sent, so it ends here before it ends at the agent.
// sent is 0 for terms that come without a pong.
func (l *Link) renew(s *session, sent time.Duration, terms *wire.Terms) {
	// The lock may be slow to get. Only this goroutine changes l.lease, so it can read that without.
	if sent != 0 && time.Since(s.started) < sent+l.lease {
		atomic.StoreInt32(s.silentBeats, 0)
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.session != s {
		return
	}
	if terms != nil {
		l.terms = terms
	}
	if sent != 0 {
		s.leaseEnd = s.started.Add(sent + l.lease)
		l.compareClocks(time.Since(s.started) - sent)
	}
	if !s.leaseEnd.IsZero() {
		l.takeLease(s)
	}
	l.attachIfReady(s)
}
