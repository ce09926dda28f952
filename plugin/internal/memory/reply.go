package memory

import (
	"net/http"
	"strconv"
)

// Labels are the fields that mark a reply as a hit from one tier.
type Labels struct {
	Public, Private []Field
}

// Reply is a 200 that is ready to be written, for the second that its Age is right.
type Reply struct {
	names  []string // Age comes first
	values [][]string
	data   []byte

	until int64 // guarded by the tier's lock
}

// renewReply returns nil for all but the simplest fresh entries, and gives the probe a copy of any other.
func renewReply(t *Tier, p *Probe, e *Entry, body *Body, now int64) *Reply {
	if now >= e.dropAt {
		return nil
	}
	if body.data != nil && e.simple && now < e.freshUntil && now >= e.Meta.BornAt {
		return nextReply(t, e, body, now)
	}
	markUsed(t, e, body, now)
	p.Copy = copyWith(e, body)
	return nil
}

func nextReply(t *Tier, e *Entry, body *Body, now int64) *Reply {
	last := body.reply
	if last == nil {
		last = firstReply(t, e, body)
	}
	age := (now - e.Meta.BornAt) / 1000
	reply := &Reply{names: last.names, values: append([][]string{}, last.values...), data: body.data}
	reply.values[0] = []string{strconv.FormatInt(age, 10)}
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
	header, labels := e.Header(), t.labels.Public
	if e.Meta.Subject.Client != "" {
		labels = t.labels.Private
	}
	for _, field := range append(append([]Field{}, copyWith(e, body).Body.Fields...), labels...) {
		header[field.Name] = field.Values
	}
	reply := &Reply{names: []string{"Age"}, values: [][]string{nil}}
	for name, values := range header {
		reply.names = append(reply.names, name)
		reply.values = append(reply.values, values)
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

func mergeReply(p *Probe, reply *Reply) {
	for i, name := range reply.names {
		AddField(p.Response, name, reply.values[i])
	}
	p.Data = reply.data
}

// AddField adds to what is there, as Traefik's proxy does with a backend's headers.
func AddField(header http.Header, name string, values []string) {
	if earlier := header[name]; len(earlier) > 0 {
		header[name] = append(earlier[:len(earlier):len(earlier)], values...)
	} else {
		header[name] = values
	}
}

// AddFields is AddField for each of the fields.
func AddFields(header http.Header, fields []Field) {
	for _, field := range fields {
		AddField(header, field.Name, field.Values)
	}
}

// TakeHits returns the number and the bytes of the replies to probes since the last call.
func (t *Tier) TakeHits() (int64, int64) {
	t.mu.Lock()
	defer t.mu.Unlock()
	hits, bytes := t.hits, t.hitBytes
	t.hits = 0
	t.hitBytes = 0
	return hits, bytes
}
