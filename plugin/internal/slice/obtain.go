package slice

import (
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/fetch"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/host"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/memory"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/storage"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/wire"
)

// obtain finds a slice, stored or under way, or else starts to fetch it. It leaves the reader without an
// offer if another's fetch came to nothing, and with an empty one if the slice cannot be stored now.
func obtain(r *reader, index, split int64) {
	o := r.object
	r.fetched = false
	r.lock = nil
	if r.offer = known(o, fetch.SliceKey(o.Request, r.head, index)); r.offer != nil {
		return
	}
	f := newFetch(o, r.head, index)
	defer func() { fetch.Close(f) }()
	lock, won := fetch.Acquire(f)
	r.lock = lock
	if won {
		r.offer, r.fetched = lead(o, f, r.head, index, split)
		return
	}
	defer func() { fetch.StopWaiting(o.Backend, lock) }()
	if !lock.Released.Wait(o.Request.HTTP.Context()) {
		return
	}
	if r.offer = lock.Offer; lock.Result == fetch.GiveUp {
		r.offer = &fetch.Offer{}
	}
}

// prefetch takes the lock before its goroutine starts, so that the reader cannot overtake it. A late
// one would fetch a slice that has been sent and purged since.
func prefetch(r *reader, index int64) {
	o, head := r.object, r.head
	if known(o, fetch.SliceKey(o.Request, head, index)) != nil {
		return
	}
	f := newFetch(o, head, index)
	if lock, won := fetch.Acquire(f); won {
		host.Go(func() { leadAhead(o, f, head, index) })
	} else {
		fetch.StopWaiting(o.Backend, lock)
	}
}

func leadAhead(o *Object, f *fetch.Fetch, head *memory.Entry, index int64) {
	defer func() { fetch.Close(f) }()
	lead(o, f, head, index, 0)
}

func newFetch(o *Object, head *memory.Entry, index int64) *fetch.Fetch {
	f := fetch.New(o.Backend, o.Request, host.Now())
	f.Name = fetch.SliceKey(o.Request, head, index)
	return f
}

func known(o *Object, key string) *fetch.Offer {
	if found := memory.Find(o.Places.Cache.Tier, key, fetch.Anybody, nil, host.Now()); found != nil {
		return &fetch.Offer{Entry: found.Entry}
	}
	return nil
}

// lead asks the agent for a slice, or else starts to fetch it and reports that.
func lead(o *Object, f *fetch.Fetch, head *memory.Entry, index, split int64) (*fetch.Offer, bool) {
	// A fetch may have ended between the first look and the taking of the lock.
	offer := known(o, f.Name)
	if offer == nil {
		found := storage.LookUp(o.Places.Cache, f.Fence, fetch.SliceQuery(f, o.Backend.Settings.Lock.Timeout))
		if fetch.SetClaim(f, found.Claim); found.Copy != nil {
			offer = &fetch.Offer{Entry: found.Copy.Entry, Growing: found.Outcome == wire.OutcomeFilling}
		}
	}
	if offer != nil {
		fetch.Share(f, offer)
		return offer, false
	}
	if offer = fetch.RunSlice(f, head, index, split); offer == nil {
		return &fetch.Offer{}, true
	}
	return offer, true
}
