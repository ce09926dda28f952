// Package cluster links several agents through Redis or Valkey. Redis puts the purges in one
// order and holds what the agents share; the agents never talk to each other.
package cluster

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/traefik-lscache/traefik-lscache/agent/internal/kv"
	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

const (
	// startWait is how long Start waits to catch up. After that the agent serves with its old entries hidden.
	startWait = 5 * time.Second
	// closeWait is how long Close waits for the outbox to empty, since the volume may go with the agent.
	closeWait = 2 * time.Second
)

// Local is the agent's own cache.
type Local interface {
	pb.CacheServer
	// StartPurge applies a purge and sends it to the plugins. finish waits for them and for the disk.
	StartPurge(*pb.PurgeRequest) (finish func(context.Context) (count int64, err error), err error)
	// Hide withholds the present entries until Reveal. To plugins and running fills it is a purge of everything.
	Hide()
	Reveal()
	Rules() []*pb.RuleChange
	Fence() *pb.Fence
	// Store is Put in one call. It ends the head's claim only if it stores the entry.
	Store(ctx context.Context, head *pb.PutHead, body []byte) (stored bool, err error)
}

// Node is the Cache service of an agent in a cluster. What it does not override is the local cache's.
type Node struct {
	pb.CacheServer

	local  Local
	link   *link
	log    *slog.Logger
	state  *state
	outbox *outbox
	trust  *trust
	rules  *ruleTable
	values *Values
	shared *sharedTier // nil: off

	ctx          context.Context
	cancel       context.CancelFunc
	workers      sync.WaitGroup
	publisher    *worker
	ruleSync     *worker
	inspector    *worker
	valueCheck   *worker
	checkpoints  chan checkpoint
	checkpointer sync.WaitGroup

	connected    atomic.Bool
	settled      atomic.Bool // connected, and for settleTime if there was an outage
	firstContact chan error  // gets the outcome of the first attempt
	warned       []string    // the inspector's: the settings last seen

	// Only the follower uses these.
	outage    string // the cause last logged; empty while connected
	settlesAt time.Time
	refused   []string // commands
	readCount int64

	// mu makes one step of applying a purge and listing it in the outbox or the history.
	// The follower, which alone writes position and history, reads them without it.
	mu       sync.Mutex
	position position
	history  *history      // nil until loaded, and without a shared tier
	moved    chan struct{} // closed when position moves; nil while nobody waits
}

// Start joins the cluster. A Redis that is away is no error; one that refuses this agent is.
func Start(ctx context.Context, options Options, dir string, local Local, values *kv.Store, log *slog.Logger) (*Node, error) {
	config, err := options.resolve()
	if err != nil {
		return nil, err
	}
	state, saved, err := openState(dir)
	if err != nil {
		return nil, err
	}
	n := &Node{
		CacheServer: local, local: local, link: newLink(config), log: log.With("redis", config.String()),
		state: state, outbox: newOutbox(state, saved.outbox), position: saved.position,
		trust: newTrust(local, config.trust), rules: newRuleTable(state, saved.rules, local.Rules()),
		publisher: newWorker(), ruleSync: newWorker(), inspector: newWorker(), valueCheck: newWorker(),
		checkpoints: make(chan checkpoint, maxCheckpoints), firstContact: make(chan error, 1), readCount: readBatch,
	}
	n.ctx, n.cancel = context.WithCancel(context.WithoutCancel(ctx))
	n.values = &Values{node: n, disk: values, migration: newWorker(), witness: witness{latest: saved.valueMark, saved: saved.valueMark}}
	if config.sharedSize > 0 {
		n.shared = &sharedTier{node: n, offers: make(chan offer, maxOffers)}
		n.workers.Go(n.shared.upload)
	}
	n.checkpointer.Go(func() { n.saveCheckpoints(n.ctx) })
	n.start(n.publisher, "publish purges", n.publish)
	n.start(n.ruleSync, "exchange rule changes", n.exchangeRules)
	n.start(n.inspector, "read Redis's settings", n.inspect)
	n.start(n.values.migration, "move the key-value data to Redis", n.values.migrate)
	n.start(n.valueCheck, "check the key-value data", n.values.check)
	n.values.migration.wake()
	n.workers.Go(n.values.sweepRegularly)
	n.workers.Go(func() { n.retry("read the log", n.follow) })

	if err := n.awaitFirstContact(ctx); err != nil {
		return nil, errors.Join(err, n.Close())
	}
	return n, nil
}

func (n *Node) awaitFirstContact(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, startWait)
	defer cancel()
	select {
	case err := <-n.firstContact:
		if n.link.misconfigured(err) {
			return fmt.Errorf("--cluster: cannot use Redis at %s: %s", n.link.config.String(), n.link.explain(err))
		}
		if err != nil {
			cancel()
		}
	case <-ctx.Done():
	}
	for _, w := range []*worker{n.ruleSync, n.values.migration} {
		select {
		case <-w.succeeded:
		case <-ctx.Done():
		}
	}
	return nil
}

func (n *Node) noteContact() {
	if !n.connected.Swap(true) {
		n.log.Info("connected to the cluster", "name", n.link.config.name, "position", n.position.Sequence)
		n.outage = ""
		n.noteServer()
		n.reportFirstContact(nil)
	}
}

// noteServer runs whenever Redis may have lost data, or may be another process.
func (n *Node) noteServer() {
	n.ruleSync.wake()
	n.inspector.wake()
	n.valueCheck.wake()
}

func (n *Node) noteOutage(ctx context.Context, err error) {
	n.connected.Store(false)
	n.settled.Store(false)
	// A refusal is worth a line of its own even in the middle of an outage.
	cause := "away"
	if n.link.misconfigured(err) {
		cause = "refused"
	}
	if cause != n.outage && ctx.Err() == nil {
		n.log.Warn("cut off from the cluster; purges wait in the outbox, and no entry is served for longer than the trust",
			"trust", n.link.config.trust, "error", n.link.explain(err))
	}
	n.outage = cause
	n.reportFirstContact(err)
}

func (n *Node) reportFirstContact(err error) {
	select {
	case n.firstContact <- err:
	default:
	}
}

// Values returns the KeyValue service of the cluster.
func (n *Node) Values() *Values { return n.values }

// Stats adds the cluster's state and its key-value data to the local statistics.
func (n *Node) Stats(ctx context.Context, request *pb.StatsRequest) (*pb.StatsResponse, error) {
	stats, err := n.local.Stats(ctx, request)
	if err != nil {
		return nil, err
	}
	n.trust.enforce()
	switch {
	case n.trust.hidden.Load():
		stats.Cluster = "untrusted"
	case !n.connected.Load():
		stats.Cluster = "disconnected"
	default:
		stats.Cluster = "connected"
		ctx, cancel := context.WithTimeout(ctx, shortTimeout)
		defer cancel()
		// The other figures matter most when Redis fails.
		if usage, err := n.values.Usage(ctx, request.GetMiddleware()); err == nil {
			stats.Values, stats.ValueBytes = usage.Values, usage.Bytes
		}
	}
	stats.Warnings = append(stats.Warnings, n.values.warnings()...)
	return stats, nil
}

// Close leaves the cluster. Call it after the last request, and before the local cache closes.
func (n *Node) Close() error {
	for end := time.Now().Add(closeWait); n.outbox.length() > 0 && n.connected.Load() && time.Now().Before(end); {
		time.Sleep(5 * time.Millisecond)
	}
	if waiting := n.outbox.length(); waiting > 0 {
		n.log.Warn("some purges have not reached the other agents; the next start delivers them", "purges", waiting)
	}
	n.cancel()
	// Only this interrupts a blocked read.
	err := n.link.close()
	n.workers.Wait()
	close(n.checkpoints)
	n.checkpointer.Wait()
	n.trust.stop()
	return errors.Join(err, n.values.witness.save(n.state), n.state.close())
}
