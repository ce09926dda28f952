package storage

import (
	"context"
	"errors"
	"time"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/agentclient"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/fill"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/host"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/memory"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/request"
)

// This file opens the body of an entry wherever it is: in memory, on disk, or still coming.

// Places are where one router finds bodies.
type Places struct {
	Cache *Cache
	Store *Disk
}

// Source is a copy, and where its body is if neither in it nor stored.
type Source struct {
	Copy    *memory.Copy
	Buffer  *fill.Buffer
	Growing bool   // at the agent, from another Traefik
	Hold    func() // keeps the start of the buffer for the client that caused the fetch, until it reads

	// GivesUp is asked while the reader follows another's fetch and that has sent nothing for Patience. It may be nil.
	GivesUp  func(silence time.Duration) bool
	Patience time.Duration
}

// LetGo must be called for a source that may not have been opened.
func LetGo(s *Source) {
	if s.Hold != nil {
		s.Hold()
		s.Hold = nil
	}
}

// Settle makes a source that is the client's own into a copy with its data, if all has come and stayed in memory.
func Settle(s *Source) {
	if s.Buffer.Expected < 0 {
		return
	}
	if data := fill.Bytes(s.Buffer); data != nil {
		LetGo(s)
		s.Buffer = nil
		s.Copy.Data = data
	}
}

// Coming reports whether the backend is still, or was just now, sending the body.
func Coming(s *Source) bool {
	return s.Buffer != nil || s.Growing
}

// OpenBody returns part of a body; with a negative length, all from the offset on. Unless the body is the
// client's own response, its first chunk has been read, so that a failure can still be made good.
func OpenBody(at *Places, r *request.Request, s *Source, offset, length int64) (*fill.Stream, error) {
	c := s.Copy
	switch {
	case Coming(s):
		return openFill(at, r, s, offset, length)
	case c.Data != nil:
		return fill.StreamOf(c.Data[offset : offset+length]), nil
	case !c.Entry.Backed:
		return nil, agentclient.ErrNoBody
	}
	return openStored(at, c, offset, length, length == c.Body.Size && MayStay(r, c.Entry))
}

func openFill(at *Places, r *request.Request, s *Source, offset, length int64) (*fill.Stream, error) {
	var body *fill.Stream
	var err error
	switch {
	case s.Growing:
		body, err = at.Store.Follow(r.HTTP.Context(), s.Copy.Entry.Meta.ID, offset, length, silenceLimit(r, s))
	case s.GivesUp != nil:
		body, err = fill.Follow(r.HTTP.Context(), s.Buffer, offset, length, s.Patience, s.GivesUp)
	default:
		body, err = s.Buffer.Open(r.HTTP.Context(), offset, length)
	}
	startedFill := s.Hold != nil
	LetGo(s)
	if err != nil || startedFill {
		return body, err
	}
	return fill.Primed(body)
}

// MayStay reports whether a body that is read whole may be kept in memory.
func MayStay(r *request.Request, e *memory.Entry) bool {
	rule := request.RuleNamed(r, e.Meta.Subject.Rule)
	return !e.Meta.Part && (rule == nil || rule.Memory)
}

func openStored(at *Places, c *memory.Copy, offset, length int64, mayPromote bool) (*fill.Stream, error) {
	body, err := OpenDisk(at.Store, c.Entry.Meta.ID, c.Body, offset, length, func(cause error) { discard(at.Cache, c.Entry, cause) })
	if err != nil {
		return nil, err
	}
	if !mayPromote || !memory.Wants(at.Cache.Tier, c.Entry, c.Body) {
		return fill.Primed(body)
	}
	data, err := fill.ReadAll(body, c.Body.Size, c.Body.Size)
	if err != nil {
		return nil, err
	}
	at.Cache.Tier.Promote(c.Entry, c.Body, data)
	return fill.StreamOf(data), nil
}

// discard forgets an entry whose body could not be read. The agent keeps it unless it is at fault.
func discard(c *Cache, entry *memory.Entry, cause error) {
	if errors.Is(cause, ErrDamaged) {
		host.Errorf("the stored body of %.200q is damaged and has been dropped", entry.Meta.Subject.URL)
	}
	if errors.Is(cause, ErrDamaged) || errors.Is(cause, agentclient.ErrNoBody) {
		c.Drop(entry, false)
	} else {
		c.Tier.Remove(entry)
	}
}

// Reaches reports whether a body that is coming gets to an offset, or ends, within the limit.
func Reaches(at *Places, r *request.Request, s *Source, offset int64, limit time.Duration) bool {
	if s.Growing {
		const roundTrip = 50 * time.Millisecond
		probe, err := at.Store.Growing(r.HTTP.Context(), s.Copy.Entry.Meta.ID, offset, 1, limit+roundTrip)
		if err == nil {
			_, err = fill.ReadAll(probe, 1, 1)
		}
		return err == nil
	}
	ctx, cancel := context.WithTimeout(r.HTTP.Context(), limit)
	reached := s.Buffer.Await(ctx, offset)
	cancel()
	return reached
}

// silenceLimit is how long a body that another Traefik fetches may stand still.
func silenceLimit(r *request.Request, s *Source) time.Duration {
	if age := r.Reader.Settings.Lock.Age; s.Patience == 0 || age < s.Patience {
		return age
	}
	return s.Patience
}
