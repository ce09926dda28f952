package store

import (
	"encoding/hex"
	"sync"

	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

const (
	maxSubscribers = 64
	feedLength     = 4096
)

// feed tells subscribers of removals, and never waits for them.
type feed struct {
	mu     sync.Mutex
	missed map[chan *pb.Removal]int64
}

// Subscribe returns the removals from now on and a function that ends them, or false if there are
// too many subscribers.
func (s *Store) Subscribe() (removals <-chan *pb.Removal, cancel func(), ok bool) {
	f := &s.feed
	f.mu.Lock()
	defer f.mu.Unlock()
	if len(f.missed) >= maxSubscribers {
		return nil, nil, false
	}
	if f.missed == nil {
		f.missed = map[chan *pb.Removal]int64{}
	}
	channel := make(chan *pb.Removal, feedLength)
	f.missed[channel] = 0
	return channel, func() {
		f.mu.Lock()
		defer f.mu.Unlock()
		delete(f.missed, channel)
	}, true
}

func (f *feed) announce(item garbage) {
	f.mu.Lock()
	defer f.mu.Unlock()
	var subject *pb.Subject
	for channel, missed := range f.missed {
		if len(channel) == feedLength {
			f.missed[channel]++
			continue
		}
		if subject == nil {
			subject = item.subject()
		}
		channel <- &pb.Removal{Id: hex.EncodeToString(item.ID[:]), Subject: subject, Cause: item.cause, Missed: missed}
		f.missed[channel] = 0
	}
}

// subject lacks the key and the tags if the entry's record is no longer there.
func (item *garbage) subject() *pb.Subject {
	if entry, err := readEntry(item.journal, item.Place); err == nil {
		return entry.Subject
	}
	subject := subjectOf(item.Scope)
	subject.Url = item.URL
	return subject
}
