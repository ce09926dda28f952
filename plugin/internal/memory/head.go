package memory

import (
	"strconv"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/httpx"
)

// Head is the head of a response as package deliver has composed it. It never changes.
type Head struct {
	Status    int
	Fields    []Field // these add to what earlier middlewares have set
	Overrides []Field // these replace it
	BornAt    int64   // 0: the response gets no Age of the cache's

	// The part of the body that follows. A negative length is all from the offset on.
	Offset, Length int64
	Partial        *httpx.Partial // set for a 206

}

// Age returns a response's Age header, or nil.
func Age(head *Head, now int64) []string {
	if head.BornAt == 0 {
		return nil
	}
	if now < head.BornAt {
		now = head.BornAt
	}
	return []string{strconv.FormatInt((now-head.BornAt)/1000, 10)}
}

// Part returns what a response takes of a whole body, or nil.
func Part(head *Head, data []byte) []byte {
	if head.Length <= 0 {
		return nil
	}
	return data[head.Offset : head.Offset+head.Length]
}
