package lease

import (
	"fmt"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/config"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/wire"
	"github.com/traefik-lscache/traefik-lscache/plugin/purge"
)

func alone(t *testing.T) *Link {
	t.Helper()
	l, err := New(&config.Agent{})
	if err != nil {
		t.Fatal(err)
	}
	return l
}

func purgeTag(l *Link, id, tag string) {
	l.Purge(&wire.PurgeRequest{ID: id, Selectors: []*purge.Selector{{Kind: purge.KindTag, Value: tag}}})
}

func TestFence(t *testing.T) {
	l, subject := alone(t), &purge.Subject{Tags: []string{"post"}}
	purgeTag(l, "before", "post")
	fence := NewFence(l, 0)
	l.Excuse(fence, "own")
	purgeTag(l, "unrelated", "page")
	purgeTag(l, "own", "post")
	if !Holds(l, fence, subject) {
		t.Fatal("an earlier, an unrelated or its own purge breaks the fence")
	}
	purgeTag(l, "later", "post")
	if Holds(l, fence, subject) {
		t.Error("the fence holds after a purge that matches")
	}
}

func TestFenceOlderThanTheHistoryDoesNotHold(t *testing.T) {
	l := alone(t)
	fence := NewFence(l, 0)
	purgeTag(l, "forgotten", "post")
	for i := 0; i < historySize; i++ {
		purgeTag(l, "unrelated", "page")
	}
	if Holds(l, fence, &purge.Subject{Tags: []string{"post"}}) {
		t.Error("the fence holds")
	}
}

func TestFullQueueStillCoversEveryPurge(t *testing.T) {
	for _, sites := range []int{2, 2 * maxQueued} {
		l := alone(t)
		for i := 0; i < 2*maxQueued; i++ {
			l.enqueue([]*purge.Selector{{Kind: purge.KindURL, Value: fmt.Sprint("/", i), Site: fmt.Sprint(i % sites)}})
		}
		queued := &wire.PurgeRequest{Selectors: l.queued()}
		if len(queued.Selectors) > maxQueued || !matches(queued, &purge.Subject{URL: "/1", Site: "1"}) {
			t.Errorf("%d sites: %d selectors are queued, which must be few and reach the second URL", sites, len(queued.Selectors))
		}
		if sites == 2 && matches(queued, &purge.Subject{URL: "/1", Site: "other"}) {
			t.Error("the queue reaches a site that nobody purged")
		}
	}
}
