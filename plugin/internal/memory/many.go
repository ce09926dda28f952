package memory

import "github.com/traefik-lscache/traefik-lscache/plugin/internal/wire"

// This file keeps hundreds of tiers cheap for their link: an interpreted call for each would be most of the cost.

// Quiet reports whether a tier has had no hit since it was last asked for them, and is of the given size.
func Quiet(t *Tier, use *wire.MemoryUse) bool {
	t.mu.Lock()
	quiet := t.hits.Memory == 0 && t.hits.Disk == 0 && len(t.touched) == 0 && use.Bytes == t.headBytes+t.bodyBytes && use.MaxBytes == t.limits.Bytes
	t.mu.Unlock()
	return quiet
}

// TrustAllUntil is TrustUntil for each of the tiers.
func TrustAllUntil(tiers []*Tier, when int64) {
	for _, t := range tiers {
		t.mu.Lock()
		t.trustedUntil = when
		t.mu.Unlock()
	}
}

// AddEncodedToAll is AddEncoded for each of the tiers.
func AddEncodedToAll(tiers []*Tier, id string, bodies []*wire.Body) {
	var awaited bool
	for _, t := range tiers {
		t.mu.Lock()
		awaited = t.awaiting[id] != nil
		t.mu.Unlock()
		if awaited {
			t.AddEncoded(id, bodies)
		}
	}
}
