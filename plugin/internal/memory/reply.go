package memory

import (
	"net/http"
	"strconv"
)

// Reply is a 200 that is ready to be written, for the second that its Age is right.
type Reply struct {
	Names  []string // Age comes first
	Values [][]string
	Data   []byte

	until int64 // guarded by the tier's lock
}

// Hit returns the reply of a fresh public entry, or nil, and counts it. It takes only the simplest
// entries, and leaves the rest to Find.
func Hit(t *Tier, primary, variant string, encodings []string, now int64) *Reply {
	t.mu.Lock()
	var reply *Reply
	if e := t.entries[primary+variant]; e != nil && now < t.trustedUntil && t.specs[primary] == nil {
		body := e.bodies[0]
		if len(encodings) > 0 {
			body = choose(e, encodings)
		}
		reply = body.reply
		if reply == nil || now >= reply.until {
			reply = renewReply(t, e, body, now)
		}
		if reply != nil {
			e.unreported++
			e.visited = true
			body.visited = true
			t.hits++
			t.hitBytes += body.Size
		}
	}
	t.mu.Unlock()
	return reply
}

func renewReply(t *Tier, e *Entry, body *Body, now int64) *Reply {
	if body.data == nil || !e.simple || now >= e.freshUntil || now >= e.dropAt || now < e.Meta.BornAt {
		return nil
	}
	return nextReply(t, e, body, now)
}

func nextReply(t *Tier, e *Entry, body *Body, now int64) *Reply {
	last := body.reply
	if last == nil {
		last = firstReply(t, e, body)
	}
	age := (now - e.Meta.BornAt) / 1000
	reply := &Reply{Names: last.Names, Values: append([][]string{}, last.Values...), Data: body.data}
	reply.Values[0] = []string{strconv.FormatInt(age, 10)}
	reply.until = e.Meta.BornAt + 1000*(age+1)
	for _, limit := range []int64{e.freshUntil, e.dropAt} {
		if limit < reply.until {
			reply.until = limit
		}
	}
	body.reply = reply
	e.usedAt = now
	touch(t, e)
	return reply
}

func firstReply(t *Tier, e *Entry, body *Body) *Reply {
	header := e.Header()
	for _, field := range append(append([]Field{}, copyWith(e, body).BodyFields...), t.hitFields...) {
		header[field.Name] = field.Values
	}
	reply := &Reply{Names: []string{"Age"}, Values: [][]string{nil}}
	for name, values := range header {
		reply.Names = append(reply.Names, name)
		reply.Values = append(reply.Values, values)
	}
	return reply
}

// isSimple leaves out what needs a status of its own, a merge of cookies, or the time of each hit.
func isSimple(e *Entry, header http.Header) bool {
	return e.Literal && e.Status == http.StatusOK && e.Meta.InactiveMs == 0 && header["Set-Cookie"] == nil
}

// expireReplies makes the next hit look at the entry again.
func expireReplies(e *Entry) {
	for _, body := range e.bodies {
		if body.reply != nil {
			body.reply.until = 0
		}
	}
}

// TakeHits returns the number and the bytes of Hit's replies since the last call.
func (t *Tier) TakeHits() (int64, int64) {
	t.mu.Lock()
	defer t.mu.Unlock()
	hits, bytes := t.hits, t.hitBytes
	t.hits = 0
	t.hitBytes = 0
	return hits, bytes
}
