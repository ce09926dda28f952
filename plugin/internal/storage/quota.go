package storage

import "github.com/traefik-lscache/traefik-lscache/plugin/internal/host"

// Yaegi v2 allows a plugin 1 GiB of large allocations, and panics in whichever request asks for more. The
// memory tiers get half, which leaves the rest to responses that are under way.
const tiersQuota = 512 << 20

// shareQuota shrinks all memory tiers alike where together they could pass the quota. The caller holds registryLock.
func shareQuota() {
	if !host.Limited {
		return
	}
	wanted := 0.0
	for _, c := range caches {
		wanted += float64(c.settings.Memory)
	}
	share := 1.0
	if wanted > tiersQuota {
		share = tiersQuota / wanted
		host.Errorf("Yaegi v2 limits a plugin's memory, so all middlewares share 512m although their memory settings add up to more; " +
			"lower those, or use Traefik's default interpreter or the compiled build")
	}
	for _, c := range caches {
		limits := limitsOf(c.settings)
		limits.Bytes = int64(share * float64(limits.Bytes))
		c.Tier.SetLimits(limits)
	}
}
