package cluster

import (
	"context"
	"errors"
	"time"
)

const (
	maxHeartbeatInterval = time.Second
	// checkpointDelay gathers the purges of a burst into one fsync, after they have been delivered.
	checkpointDelay = 200 * time.Millisecond
	maxCheckpoints  = 8192
	// settleTime is how long the other agents need, once Redis is back, to deliver their outboxes.
	// Trust renewed any sooner would bring back the pages that were purged during the outage.
	settleTime = shortTimeout + 2*maxRetryDelay
)

var errChainBroken = errors.New("the log does not continue from this agent's position")

// checkpoint is a position that may be saved once finish has made its purge durable.
type checkpoint struct {
	position position
	finish   func() error // nil: nothing to wait for
	parcel   string       // to delete from the saved outbox
}

// follow reads the log until Redis fails or the node closes. Only it moves the position.
func (n *Node) follow(ctx context.Context) error {
	interval := min(n.link.config.trust/5, maxHeartbeatInterval)
	if err := n.checkCommands(ctx); err != nil {
		n.noteOutage(ctx, err)
		return err
	}
	for broken := false; ; {
		began := time.Now()
		err := n.catchUp(ctx, began, broken)
		for err == nil && time.Since(began) < interval {
			_, err = n.readNext(ctx, interval-time.Since(began))
		}
		if broken = errors.Is(err, errChainBroken); err != nil && !broken && !n.relieve(ctx, err) {
			n.noteOutage(ctx, err)
			return err
		}
	}
}

// catchUp applies all that was published before it began, and renews the trust as of then.
func (n *Node) catchUp(ctx context.Context, began time.Time, broken bool) error {
	at := n.position
	verdict, tip, err := n.link.heartbeat(ctx, at)
	if err != nil {
		return err
	}
	n.trust.enforce()
	cause := causeToStartOver(verdict, broken, at, tip, n.trust.hidden.Load())
	switch {
	case at.Epoch == "":
		n.log.Info("dropping any cached entries", "cause", "this agent is new to the cluster")
		err = n.startOver(tip)
	case cause != "":
		n.log.Warn("dropping the cached entries", "cause", cause)
		err = n.startOver(tip)
	case at.Server != tip.Server:
		at.Server = tip.Server
		n.mu.Lock()
		n.moveTo(at)
		n.mu.Unlock()
		n.checkpoints <- checkpoint{position: at}
		n.noteServer()
	}
	if err == nil && n.shared != nil && n.history == nil {
		n.loadHistory(ctx)
	}
	for err == nil && n.position.Sequence < tip.Sequence {
		var more bool
		if more, err = n.readNext(ctx, 0); err == nil && !more {
			err = errChainBroken
		}
	}
	if err != nil {
		return err
	}
	n.outbox.resend(began)
	n.publisher.wake()
	if n.outage != "" {
		n.settlesAt = time.Now().Add(settleTime)
	}
	if began.After(n.settlesAt) {
		n.trust.renew(began)
		n.settled.Store(true)
	}
	n.noteContact()
	return nil
}

// causeToStartOver says why the agent may have missed a purge, or returns "".
func causeToStartOver(verdict string, broken bool, at, tip position, untrusted bool) string {
	switch {
	case verdict == verdictReset:
		return "the log was reset"
	case verdict == verdictTrimmed:
		return "the log was trimmed past this agent's position"
	case verdict == verdictRewound:
		return "Redis has lost the end of the log"
	case verdict != verdictIntact || broken:
		return "the log has an entry missing, or one that this release cannot read"
	case at.Server != tip.Server && untrusted:
		// After a short outage, whoever saw a lost purge says so. After a long one, they may be gone.
		return "Redis restarted or failed over while this agent was away"
	}
	return ""
}

// startOver drops every entry, which covers each purge up to the tip, and moves there.
func (n *Node) startOver(tip position) error {
	n.mu.Lock()
	finish, err := n.local.StartPurge(everything())
	if err == nil {
		n.history = nil
		n.moveTo(tip)
	}
	n.mu.Unlock()
	if err != nil {
		return err
	}
	n.checkpoints <- checkpoint{position: tip, finish: withoutCount(finish)}
	n.noteServer()
	return nil
}

// readNext applies one batch and reports whether there was one.
func (n *Node) readNext(ctx context.Context, wait time.Duration) (bool, error) {
	messages, err := n.link.readAfter(ctx, n.position.Sequence, n.readCount, wait)
	// A batch of large purges may be what timed out.
	if n.readCount = min(2*n.readCount, readBatch); err != nil {
		n.readCount = 1
	}
	for i := range messages {
		next, err := n.apply(&messages[i])
		if err != nil {
			return false, err
		}
		n.checkpoints <- next
	}
	if n.outbox.waiting() {
		n.publisher.wake()
	}
	return len(messages) > 0, err
}

// apply is the path that a purge's news takes. Nothing on it waits for the disk or a plugin.
func (n *Node) apply(m *message) (checkpoint, error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if !m.follows(n.position) {
		return checkpoint{}, errChainBroken
	}
	m.Server = n.position.Server
	next := checkpoint{position: m.position}
	switch m.kind {
	case kindPurge:
		if own := n.outbox.arrive(m.origin); own != nil {
			next.parcel, next.finish = own.name, own.finish
		}
		if next.finish == nil {
			finish, err := n.startRemotePurge(m.payload)
			if err != nil {
				return checkpoint{}, err
			}
			next.finish = withoutCount(finish)
		}
	case kindRules:
		n.ruleSync.wake()
	default:
		return checkpoint{}, errChainBroken
	}
	if n.history != nil {
		n.history.add(m)
	}
	n.moveTo(m.position)
	return next, nil
}

// startRemotePurge purges everything for a purge that it cannot read, such as a later release's.
func (n *Node) startRemotePurge(payload string) (func(context.Context) (int64, error), error) {
	request, err := decodePurge(payload)
	if err == nil {
		var finish func(context.Context) (int64, error)
		if finish, err = n.local.StartPurge(request); err == nil {
			return finish, nil
		}
	}
	n.log.Warn("dropping the cached entries", "cause", "a purge from the cluster cannot be read", "error", err)
	return n.local.StartPurge(everything())
}

// moveTo needs n.mu.
func (n *Node) moveTo(at position) {
	n.position = at
	if n.moved != nil {
		close(n.moved)
		n.moved = nil
	}
}

func withoutCount(finish func(context.Context) (int64, error)) func() error {
	return func() error {
		_, err := finish(context.Background())
		return err
	}
}

// saveCheckpoints keeps the saved position behind every purge that is not yet durable here, so
// that a restart reads those again.
func (n *Node) saveCheckpoints(ctx context.Context) {
	stuck, failing := false, false
	for first := range n.checkpoints {
		pause(ctx, checkpointDelay)
		batch := []checkpoint{first}
		for range len(n.checkpoints) {
			batch = append(batch, <-n.checkpoints)
		}
		for _, c := range batch {
			if c.finish == nil {
				continue
			}
			if err := c.finish(); err != nil && !stuck {
				n.log.Error("a purge is not durable, so the next start will read the log from before it", "error", err)
				stuck = true
			}
		}
		if !stuck {
			n.state.stagePosition(batch[len(batch)-1].position)
		}
		for _, c := range batch {
			if c.parcel != "" {
				n.state.stage(stateKey{outboxBucket, c.parcel}, "")
			}
		}
		err := n.state.save()
		if err != nil && !failing {
			n.log.Error("cannot save the cluster's state", "error", err)
		}
		failing = err != nil
	}
}
