package memory

import (
	"strconv"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/byterange"
)

// A body keeps this many ready responses: the whole, and a few for conditions and ranges.
const maxReady = 4

// Ready is the head of a response as package reply has composed it. It never changes.
type Ready struct {
	Status int
	Fields []Field // these add to what earlier middlewares have set
	Own    []Field // these replace it
	BornAt int64   // 0: the response gets no Age of the cache's

	// The part of the body that follows. A negative length is all from the offset on.
	Offset, Length int64
	Partial        *byterange.Partial // set for a 206

	site *siteHits // set by Teach
}

// Age returns a response's Age header, or nil.
func Age(head *Ready, now int64) []string {
	if head.BornAt == 0 {
		return nil
	}
	if now < head.BornAt {
		now = head.BornAt
	}
	return []string{strconv.FormatInt((now-head.BornAt)/1000, 10)}
}

// Part returns what a response takes of a whole body, or nil.
func Part(head *Ready, data []byte) []byte {
	if head.Length <= 0 {
		return nil
	}
	return data[head.Offset : head.Offset+head.Length]
}

// readyFor is a response, with the form of the requests that get it.
type readyFor struct {
	form     string
	table    int // the one that taught it, whose settings accept the entry
	response *Ready

	// The latest Age, which a second's hits share. Guarded by the tier's lock.
	age     []string
	seconds int64
}

func addReady(body *Body, added *readyFor) {
	kept := []*readyFor{added}
	for _, other := range body.ready {
		// A body on disk keeps one, so that heads stay small.
		if len(kept) < maxReady && body.data != nil && (other.form != added.form || other.table != added.table) {
			kept = append(kept, other)
		}
	}
	body.ready = kept
}
