package stats

import (
	"fmt"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/wire"
)

func TestLimitedFollowerSlowsOnlyItsOwnSites(t *testing.T) {
	o := New("")
	followers := []*wire.Follower{{ID: "operator", Site: "a"}, {ID: "limited", Site: "not its own", Sites: []string{"b", "c"}}}
	Hear(o, &wire.WatchResponse{Followers: &wire.Followers{Followers: followers}})
	if got := fmt.Sprint(FollowedSites(o)); got != "map[a:true b:true c:true]" {
		t.Errorf("got %s", got)
	}
}
