package main

import (
	"math/rand/v2"
	"time"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/stack"
)

// The scenes show how well each cache, on its default settings, shields a slow backend. They last as
// long as they say, whatever -rounds and -duration are.

func bulkEdit(r *rig) error {
	s := scene{pages: 1, renderTime: 800 * time.Millisecond, maxAge: time.Hour, rate: 40, length: time.Minute}
	for i := range 16 {
		s.events = append(s.events, event{5*time.Second + time.Duration(i)*time.Second/2, purgeFirstPage})
	}
	s.events = append(s.events, event{33 * time.Second, purgeFirstPage}, event{53 * time.Second, purgeFirstPage})
	ours, err := r.compareShields(s)
	if err == nil {
		r.result("fetches for each purge", ours.fetches/float64(len(s.events)))
	}
	return err
}

// oneStall begins just before the page expires, so that its refresh takes longer than its lifetime.
func oneStall(r *rig) error {
	_, err := r.compareShields(scene{
		pages: 1, renderTime: 400 * time.Millisecond, maxAge: 5 * time.Second, rate: 40, length: 50 * time.Second,
		events: []event{{4 * time.Second, stallFor(6 * time.Second)}},
	})
	return err
}

func coldSite() scene {
	return scene{
		pages: 400, renderTime: time.Second, maxAge: time.Hour, rate: 100, length: time.Minute,
		popularity: rand.NewZipf(rand.New(rand.NewPCG(7, 8)), 1.01, 1, 399), events: []event{{0, purgeAllPages}},
	}
}

func coldCache(r *rig) error {
	_, err := r.compareShields(coldSite())
	return err
}

// hangingBackend outlasts Varnish's default grace of 10 s, though most of its visitors come within that.
func hangingBackend(r *rig) error {
	const length = 15 * time.Second
	_, err := r.compareShields(scene{
		pages: 20, renderTime: 100 * time.Millisecond, maxAge: 5 * time.Second, expired: true, rate: 40, length: length,
		events: []event{{0, stallFor(length)}},
	})
	return err
}

// checkout is the cold cache again, with one POST a second that needs a worker of the same backend.
func checkout(r *rig) error {
	s := coldSite()
	s.postRate = 1
	outcomes, err := r.play(s, cache("maxFetches: 6", stack.Map{"maxFetches": 6}), cache("no maxFetches", nil), nginxPeer(), varnishPeer())
	if err != nil {
		return err
	}
	ours, varnish := outcomes[0], outcomes[3]
	r.result("of Varnish's 90th percentile of a POST", percentile(ours.posts, 90)/percentile(varnish.posts, 90))
	r.compareWaits(ours, varnish)
	r.result("seconds over Varnish's 90th percentile of a visit", percentile(ours.visits, 90)-percentile(varnish.visits, 90))
	return nil
}

func (r *rig) compareShields(s scene) (*outcome, error) {
	outcomes, err := r.play(s, cache("lscache", nil), nginxPeer(), varnishPeer())
	if err != nil {
		return nil, err
	}
	ours, varnish := outcomes[0], outcomes[2]
	r.result("of Varnish's fetches", ours.fetches/varnish.fetches)
	r.compareWaits(ours, varnish)
	return ours, nil
}

func (r *rig) compareWaits(ours, varnish *outcome) {
	r.result("failed visits", float64(failures(ours.visits)))
	r.result("seconds over Varnish's median wait", percentile(ours.visits, 50)-percentile(varnish.visits, 50))
}
