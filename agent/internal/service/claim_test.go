package service_test

import (
	"errors"
	"io"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

// wait starts a lookup that has to wait for another's fetch.
func (a *agent) wait(request *pb.LookupRequest) <-chan *pb.LookupResponse {
	result := later(func() (*pb.LookupResponse, error) { return a.Cache.Lookup(a.t.Context(), request) })
	pending(a.t, "the waiter", result)
	return result
}

func TestCrowdElectsOneLeader(t *testing.T) {
	a := start(t)
	var leaders, served atomic.Int32
	var crowd sync.WaitGroup
	for range 1000 {
		crowd.Go(func() {
			response := must(a.Cache.Lookup(t.Context(), contend("/a", time.Minute)))
			switch response.Outcome {
			case claimed:
				leaders.Add(1)
				must(a.TryPut(t.Context(), &pb.PutHead{Entry: page("/a"), Fence: a.Service.Fence(), Claim: response.Claim, Size: 1}, []byte("x")))
			case fresh, filling:
				served.Add(1)
			default:
			}
		})
	}
	crowd.Wait()
	equal(t, "leaders", leaders.Load(), 1)
	equal(t, "served", served.Load(), 999)
}

func TestWaiterFollowsTheGrowingBody(t *testing.T) {
	for _, size := range []int64{-1, 6} {
		a := start(t)
		claim := a.lookup(contend("/a", 0), claimed).Claim
		a.lookup(contend("/a", 0), busy)
		waiter := a.wait(contend("/a", time.Minute))
		w := a.open(page("/a"), claim, size, "one")
		response := <-waiter
		equal(t, "outcome", response.Outcome, filling)
		equal(t, "size", response.Entry.Bodies[0].Size, size)
		a.lookup(contend("/a", 0), filling)

		body, tail := a.get(response.Entry.Id+"/identity").Body, a.get(response.Entry.Id+"/identity?offset=4&length=1").Body
		equal(t, "first bytes", string(must(io.ReadAll(io.LimitReader(body, 3)))), "one")
		w.write("two")
		equal(t, "range", string(must(io.ReadAll(tail))), "w")
		w.commit()
		equal(t, "rest", string(must(io.ReadAll(body))), "two")
	}
}

func TestFailedPutAbortsItsReadersAfterTheLastByte(t *testing.T) {
	for _, size := range []int64{-1, 100} {
		a := start(t)
		entry := page("/a")
		w := a.open(entry, a.lookup(contend("/a", 0), claimed).Claim, size, "half")
		early := a.get(entry.Id + "/identity")
		w.abort()
		check := func(body io.Reader) {
			data, err := io.ReadAll(body)
			if string(data) != "half" || !errors.Is(err, io.ErrUnexpectedEOF) {
				t.Fatalf("read %q, %v; want the written bytes and an abort", data, err)
			}
		}
		check(early.Body)
		check(a.get(entry.Id + "/identity").Body)
		eventually(t, "another caller may fetch", func() bool {
			return must(a.Cache.Lookup(t.Context(), contend("/a", 0))).Outcome == claimed
		})
	}
}

func TestReadersFinishABodyThatTheStoreHasNoRoomFor(t *testing.T) {
	a := start(t, "--max-size=1m")
	part := string(noise(400 << 10))
	entry := page("/a")
	w := a.open(entry, "", -1, "on disk")
	a.open(page("/b"), "", -1, part)
	a.open(page("/c"), "", -1, part)
	reader := a.get(entry.Id + "/identity?offset=3").Body
	equal(t, "written", w.write(part).Written, int64(7+len(part)))
	w.write("end")
	equal(t, "refusal", w.commit().Refused, "store-failed")
	equal(t, "whole body", string(must(io.ReadAll(reader))) == "disk"+part+"end", true)
	a.lacks("/a")

	endless := a.open(page("/d"), "", -1, part)
	for written := len(part); endless.write(part).Refused == ""; written += len(part) {
		equal(t, "memory is bounded", written <= 2<<20, true)
	}
}

func TestSlowReaderOutlivesAPurge(t *testing.T) {
	a := start(t)
	body := noise(1 << 20)
	entry := a.Put(t, page("/a", "t"), body)
	a.purge(tag("t"))
	_, rest := a.fetch(entry.Id + "/identity?offset=1000")
	equal(t, "the rest of the body", rest == string(body[1000:]), true)
}

func TestLostLeaderIsReplaced(t *testing.T) {
	for name, lose := range map[string]func(*agent, *watcher, string){
		"released": func(a *agent, _ *watcher, claim string) {
			must(a.Cache.Release(a.t.Context(), &pb.ReleaseRequest{Claim: claim}))
		},
		"disconnected": func(_ *agent, w *watcher, _ string) { w.cut() },
		"refused": func(a *agent, _ *watcher, claim string) {
			must(a.TryPut(a.t.Context(), &pb.PutHead{Entry: page("/a"), Claim: claim}, nil))
		},
	} {
		t.Run(name, func(t *testing.T) {
			a := start(t)
			w := a.watch("leader")
			request := contend("/a", 0)
			request.Watcher = "leader"
			claim := a.lookup(request, claimed).Claim
			waiter := a.wait(contend("/a", time.Minute))
			lose(a, w, claim)
			equal(t, "outcome", (<-waiter).Outcome, claimed)
			a.lookup(contend("/a", time.Millisecond), busy)
		})
	}
}

func TestOldClaimAndStalledPutPassOn(t *testing.T) {
	a := start(t)
	impatient := contend("/a", time.Minute)
	impatient.ClaimAgeMs = 20
	a.lookup(impatient, claimed)
	a.open(page("/a"), a.lookup(impatient, claimed).Claim, -1, "stalls")
	eventually(t, "the stalled put is passed over", func() bool {
		return must(a.Cache.Lookup(t.Context(), impatient)).Outcome == claimed
	})
}

func TestWaiterNeverGetsWhatIsNotItsOwn(t *testing.T) {
	private, expired, varied := page("/a"), page("/a"), page("/a")
	private.Variant, private.Subject.Client = "ann", "ann"
	expired.FreshUntil = expired.BornAt
	varied.Vary = "Accept"
	for name, c := range map[string]struct {
		entry *pb.Entry
		want  pb.LookupResponse_Outcome
	}{
		"another variant": {private, uncacheable}, "not fresh": {expired, uncacheable},
		"other vary text": {varied, vary}, "nothing": {nil, uncacheable},
	} {
		t.Run(name, func(t *testing.T) {
			a := start(t)
			// A waiter that arrives late wins a claim of its own, so try until one was in time.
			eventually(t, "a waiter has waited", func() bool {
				claim := a.lookup(contend("/a", 0), claimed).Claim
				waiter := a.wait(contend("/a", time.Minute))
				if c.entry == nil {
					must(a.Cache.Release(t.Context(), &pb.ReleaseRequest{Claim: claim, Uncacheable: true}))
				} else {
					w := a.open(c.entry, claim, -1, "secret")
					defer func() { _ = w.stream.CloseSend(); _, _ = w.stream.Recv() }()
				}
				response := <-waiter
				equal(t, "entry", response.Entry, nil)
				if response.Outcome == claimed {
					must(a.Cache.Release(t.Context(), &pb.ReleaseRequest{Claim: response.Claim}))
					return false
				}
				equal(t, "outcome", response.Outcome, c.want)
				return true
			})
		})
	}
}

func TestStaleCopyServesDuringARefresh(t *testing.T) {
	a := start(t)
	entry := a.Put(t, page("/a"), []byte("old"))
	a.purge(&pb.Selector{Stale: true})
	leader := a.lookup(contend("/a", 0), claimed)
	equal(t, "marked", leader.Entry.PurgedStale, true)
	equal(t, "copy for others", string(a.lookup(contend("/a", 0), busy).Entry.Bodies[0].Data), "old")
	waiter := a.wait(contend("/a", time.Minute))
	must(a.Cache.Refresh(t.Context(), &pb.RefreshRequest{Entry: entry, Fence: a.Service.Fence(), Claim: leader.Claim}))
	equal(t, "outcome", (<-waiter).Outcome, fresh)

	a.purge(&pb.Selector{Stale: true})
	a.open(page("/a"), a.lookup(contend("/a", 0), claimed).Claim, -1, "new")
	equal(t, "copy during the put", a.lookup(contend("/a", 0), busy).Entry.Id, entry.Id)
	a.lookup(contend("/a", time.Minute), filling)
}
