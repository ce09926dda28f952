package memory

import "github.com/traefik-lscache/traefik-lscache/plugin/internal/wire"

// This file keeps hundreds of tiers cheap for their link: an interpreted call for each would be most of the cost.

// Quiet reports whether a tier has had no hit since it was last asked for them, and is of the given size.
func Quiet(t *Tier, use *wire.MemoryUse) bool {
	t.Mu.Lock()
	quiet := t.Hits.Memory == 0 && t.Hits.Disk == 0 && len(t.touched) == 0 && use.Bytes == t.tableBytes+t.headBytes+t.bodyBytes && use.MaxBytes == t.limits.Bytes
	t.Mu.Unlock()
	return quiet
}

// TrustAllUntil is TrustUntil for each of the tiers.
func TrustAllUntil(tiers []*Tier, when int64) {
	for _, t := range tiers {
		t.Mu.Lock()
		t.TrustedUntil = when
		t.Mu.Unlock()
	}
}

// AddEncodedToAll is AddEncoded for each of the tiers.
func AddEncodedToAll(tiers []*Tier, id string, bodies []*wire.Body) {
	var awaited bool
	for _, t := range tiers {
		t.Mu.Lock()
		awaited = t.awaiting[id] != nil
		t.Mu.Unlock()
		if awaited {
			t.AddEncoded(id, bodies)
		}
	}
}
