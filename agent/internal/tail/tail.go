// Package tail hands the requests that plugins report to the operators who watch them.
package tail

import (
	"crypto/rand"
	"errors"
	"slices"
	"sync"

	"google.golang.org/protobuf/proto"

	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

const (
	maxFollowers = 16
	// Tokens that are limited to the same sites share this many places, so that they leave others theirs.
	maxLimited = 4
	maxBacklog = 1024
	// A plugin cuts a request's texts well below this.
	maxRequestSize = 2 << 10
)

var (
	// ErrTooMany refuses a follower past the limit.
	ErrTooMany = errors.New("16 others are following requests already, which is the limit")
	// ErrTooManyOfSites refuses a follower of a limited token past its limit.
	ErrTooManyOfSites = errors.New("4 others are following the requests of this token's sites already, which is the limit")
)

// Set is the followers of one agent. Its zero value is empty.
type Set struct {
	mu        sync.Mutex
	followers map[string]*Follower
}

// Follower collects the requests of one filter. Its set's mutex guards it.
type Follower struct {
	set     *Set
	filter  *pb.Follower
	backlog []*pb.Followed
	missed  int64
	ready   chan struct{}
}

// Join adds a follower, which must leave.
func (s *Set) Join(filter *pb.Follower) (*Follower, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.followers) >= maxFollowers {
		return nil, ErrTooMany
	}
	if sites := filter.GetSites(); len(sites) > 0 && s.limitedTo(sites) >= maxLimited {
		return nil, ErrTooManyOfSites
	}
	if s.followers == nil {
		s.followers = map[string]*Follower{}
	}
	filter = &pb.Follower{Id: rand.Text()[:8], Site: filter.GetSite(), Url: filter.GetUrl(), Reason: filter.GetReason(), Sites: filter.GetSites()}
	f := &Follower{set: s, filter: filter, ready: make(chan struct{}, 1)}
	s.followers[filter.Id] = f
	return f, nil
}

func (s *Set) limitedTo(sites []string) int {
	count := 0
	for _, f := range s.followers {
		if slices.Equal(f.filter.Sites, sites) {
			count++
		}
	}
	return count
}

// Leave removes the follower.
func (f *Follower) Leave() {
	f.set.mu.Lock()
	defer f.set.mu.Unlock()
	delete(f.set.followers, f.filter.Id)
}

// Announce calls send with the present filters. Calls do not overlap, so the last one sent is the newest.
func (s *Set) Announce(send func(*pb.WatchResponse)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	list := &pb.Followers{}
	for _, f := range s.followers {
		list.Followers = append(list.Followers, f.filter)
	}
	send(&pb.WatchResponse{Followers: list})
}

// Deliver never waits for a follower.
func (s *Set) Deliver(requests []*pb.Followed) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, request := range requests {
		f := s.followers[request.Follower]
		switch {
		case f == nil:
			continue
		case request.Missed > 0:
			f.missed += request.Missed
		case len(f.backlog) == maxBacklog || proto.Size(request) > maxRequestSize:
			f.missed++
		default:
			f.backlog = append(f.backlog, request)
		}
		select {
		case f.ready <- struct{}{}:
		default:
		}
	}
}

// Ready signals that Take has something.
func (f *Follower) Ready() <-chan struct{} { return f.ready }

// Take returns what has come since the last call.
func (f *Follower) Take() *pb.FollowResponse {
	f.set.mu.Lock()
	defer f.set.mu.Unlock()
	response := &pb.FollowResponse{Requests: f.backlog, Missed: f.missed}
	f.backlog, f.missed = nil, 0
	return response
}
