package engine

import (
	"net/http/httptest"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/memory"
	"github.com/traefik-lscache/traefik-lscache/plugin/purge"
)

func TestFastPathClosesOnlyForFollowedSites(t *testing.T) {
	req := plainGet("/")
	for followed, wantFast := range map[string]bool{"": false, "shop": false, purge.SiteOf(req.Host): false, "other.test": true} {
		e := newRouter(t, map[string]interface{}{"site": "shop"})
		handler := handlerOf(e)
		tiers := []*memory.Tier{e.cache.Tier}
		for i := 0; i < 3; i++ {
			handler(httptest.NewRecorder(), req)
		}
		memory.FollowAll(tiers, map[string]bool{followed: true})
		if fast := answersFast(handler, httptest.NewRecorder(), req); fast != wantFast {
			t.Errorf("while %q is followed, the fast path answers: %t", followed, fast)
		}
		memory.FollowAll(tiers, nil)
		if !answersFast(handler, httptest.NewRecorder(), req) {
			t.Errorf("the fast path stays closed after %q was followed", followed)
		}
	}
}
