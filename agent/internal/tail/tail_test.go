package tail

import (
	"errors"
	"slices"
	"testing"

	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

func TestASlowFollowerLosesRequestsAndIsToldHowMany(t *testing.T) {
	var set Set
	slow, _ := set.Join(nil)
	other, _ := set.Join(nil)
	set.Deliver(slices.Repeat([]*pb.Followed{{Follower: slow.filter.Id}}, maxBacklog+3))
	set.Deliver([]*pb.Followed{{Follower: slow.filter.Id, Missed: 4}, {Follower: "gone"}})
	if got := slow.Take(); len(got.Requests) != maxBacklog || got.Missed != 7 || len(other.Take().Requests) != 0 {
		t.Errorf("got %d requests and %d missed", len(got.Requests), got.Missed)
	}
}

func TestFollowersAreBounded(t *testing.T) {
	var set Set
	first, _ := set.Join(nil)
	for range maxFollowers - 1 {
		_, _ = set.Join(nil)
	}
	if _, err := set.Join(nil); !errors.Is(err, ErrTooMany) {
		t.Errorf("got %v", err)
	}
	first.Leave()
	set.Announce(func(message *pb.WatchResponse) {
		if got := len(message.Followers.Followers); got != maxFollowers-1 {
			t.Errorf("announced %d", got)
		}
	})
}

func TestOneSitesFollowersLeaveRoomForOthers(t *testing.T) {
	var set Set
	for range maxLimited {
		_, _ = set.Join(&pb.Follower{Sites: []string{"greedy"}})
	}
	if _, err := set.Join(&pb.Follower{Sites: []string{"greedy"}}); !errors.Is(err, ErrTooManyOfSites) {
		t.Errorf("one more of the same site: got %v", err)
	}
	if _, err := set.Join(&pb.Follower{Sites: []string{"other"}}); err != nil {
		t.Errorf("one of another site: got %v", err)
	}
}
