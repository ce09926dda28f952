package memory

import "github.com/traefik-lscache/traefik-lscache/plugin/internal/byterange"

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

// readyFor is a response, with the form of the requests that get it.
type readyFor struct {
	form     string
	table    int // the one that taught it, whose settings accept the entry
	response *Ready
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
