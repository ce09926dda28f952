package cluster

import (
	"crypto/rand"
	"slices"
	"sync"
	"time"

	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

const (
	maxOutboxPurges = 100000
	maxOutboxBytes  = 64 << 20
	publishBytes    = 1 << 20
)

// parcel is a purge on its way to the log.
type parcel struct {
	name    string
	payload string
	// finish waits for the purge to be durable here. It is nil if this process has not applied it.
	finish func() error
	// published is closed when Redis first takes the purge.
	published chan struct{}

	sentAt time.Time // guarded by the outbox; zero while the parcel waits its turn
}

// size is what the parcel takes in the log.
func (p *parcel) size() int { return len(p.payload) + 128 }

func sizeOf(batch []*parcel) (size int) {
	for _, p := range batch {
		size += p.size()
	}
	return size
}

// outbox holds this agent's purges until it has read them back from the log. Redis's
// acknowledgement is not enough: a Redis that fails can lose what it has acknowledged.
type outbox struct {
	state *state

	mu      sync.Mutex
	parcels map[string]*parcel
	bytes   int
	unsent  []*parcel
	unread  int // the size of the parcels that have been sent
}

func newOutbox(state *state, saved map[string]string) *outbox {
	o := &outbox{state: state, parcels: map[string]*parcel{}}
	for name, payload := range saved {
		o.insert(name, payload)
	}
	return o
}

func (o *outbox) insert(name, payload string) *parcel {
	p := &parcel{name: name, payload: payload, published: make(chan struct{})}
	o.parcels[name] = p
	o.bytes += len(payload)
	o.unsent = append(o.unsent, p)
	return p
}

// add stages a purge. A full outbox first trades all it holds for a purge of everything.
func (o *outbox) add(payload string, finish func() error) (p *parcel, overflowed bool) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if overflowed = len(o.parcels) >= maxOutboxPurges || o.bytes+len(payload) > maxOutboxBytes; overflowed {
		o.trade()
	}
	p = o.stage(payload)
	p.finish = finish
	return p, overflowed
}

func (o *outbox) stage(payload string) *parcel {
	p := o.insert(rand.Text(), payload)
	o.state.stage(stateKey{outboxBucket, p.name}, payload)
	return p
}

func (o *outbox) trade() {
	traded := o.parcels
	o.parcels, o.bytes, o.unread, o.unsent = map[string]*parcel{}, 0, 0, nil
	o.stage(everythingPayload())
	for name := range traded {
		o.state.stage(stateKey{outboxBucket, name}, "")
	}
}

// collapse trades all that the outbox holds for a purge of everything.
func (o *outbox) collapse() {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.trade()
}

// take returns the next batch to publish, while less than a window of bytes is in the log unread.
// The caller reports on it with sent or putBack.
func (o *outbox) take(window int) []*parcel {
	o.mu.Lock()
	defer o.mu.Unlock()
	var batch []*parcel
	for size := 0; len(o.unsent) > 0 && len(batch) < readBatch && size < min(publishBytes, window-o.unread); {
		p := o.unsent[0]
		o.unsent[0], o.unsent = nil, o.unsent[1:]
		if o.parcels[p.name] == p {
			batch = append(batch, p)
			size += p.size()
		}
	}
	return batch
}

func (o *outbox) waiting() bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	return len(o.unsent) > 0
}

func (o *outbox) putBack(batch []*parcel) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.unsent = slices.Concat(batch, o.unsent)
}

func (o *outbox) sent(batch []*parcel) {
	o.mu.Lock()
	defer o.mu.Unlock()
	for _, p := range batch {
		if o.parcels[p.name] == p {
			o.unread += p.size()
		}
		p.sentAt = time.Now()
		if !closed(p.published) {
			close(p.published)
		}
	}
}

// resend queues again what Redis took before a moment up to which the log has been read: it is lost.
func (o *outbox) resend(before time.Time) {
	o.mu.Lock()
	defer o.mu.Unlock()
	for _, p := range o.parcels {
		if !p.sentAt.IsZero() && p.sentAt.Before(before) {
			p.sentAt = time.Time{}
			o.unread -= p.size()
			o.unsent = append(o.unsent, p)
		}
	}
}

// arrive takes out the parcel that was read back, if there is one. It stays on the disk until a
// position past it is there.
func (o *outbox) arrive(name string) *parcel {
	o.mu.Lock()
	defer o.mu.Unlock()
	p := o.parcels[name]
	if p != nil {
		delete(o.parcels, name)
		o.bytes -= len(p.payload)
		if !p.sentAt.IsZero() {
			o.unread -= p.size()
		}
	}
	return p
}

// pending returns the purges that the log does not hold yet.
func (o *outbox) pending() []string {
	o.mu.Lock()
	defer o.mu.Unlock()
	var payloads []string
	for _, p := range o.parcels {
		payloads = append(payloads, p.payload)
	}
	return payloads
}

func (o *outbox) length() int {
	o.mu.Lock()
	defer o.mu.Unlock()
	return len(o.parcels)
}

func everything() *pb.PurgeRequest {
	return &pb.PurgeRequest{Selectors: []*pb.Selector{{}}, Source: source}
}

func everythingPayload() string {
	payload, _ := encodePurge(everything()) // it holds no text that could be invalid
	return payload
}
