package lease

import (
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/memory"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/wire"
)

// The agent announces the compressed copies of each new entry. Under a flood of misses that is most of
// the stream, so a goroutine of its own hands them to the tiers, and pongs do not wait behind them.

const (
	maxEncodedQueued = 1024
	maxEncodedKept   = 256
)

// offerEncoded drops what does not fit, as the agent does: the entry then lacks its copies in memory only.
// Only the stream's reader calls it.
func offerEncoded(s *session, encoded *wire.Encoded) {
	if len(s.encoded) < maxEncodedQueued {
		s.encoded <- encoded
	}
}

func (l *Link) takeEncoded(s *session) {
	for {
		encoded, open := <-s.encoded
		if !open {
			return
		}
		l.addEncoded(encoded)
	}
}

func (l *Link) addEncoded(encoded *wire.Encoded) {
	l.mu.Lock()
	if len(l.encoded) >= maxEncodedKept {
		l.encoded = map[string][]*wire.Body{}
	}
	l.encoded[encoded.ID] = encoded.Bodies
	tiers := l.tiers
	l.mu.Unlock()
	memory.AddEncodedToAll(tiers, encoded.ID, encoded.Bodies)
}
