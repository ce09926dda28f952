package fetch

import (
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/config"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/storage"
	"github.com/traefik-lscache/traefik-lscache/plugin/reason"
)

// writerFor returns the writer of a response that has been placed. Its Header is not set yet.
func writerFor(f *Fetch, p *Placement) *storage.Writer {
	w := &storage.Writer{
		Meta: p.Meta, Spec: p.Spec, Fence: f.Fence, Memory: true, Disk: config.DiskOn, MaxVariants: p.Facts.Settings.MaxVariants,
	}
	if rule := p.Facts.Rule; rule != nil {
		w.Memory = rule.Memory
		w.Disk = rule.Disk
	}
	return w
}

// keepLimit is the size up to which a body also goes to the memory tier.
func keepLimit(s *config.Settings, w *storage.Writer) int64 {
	if !w.Memory {
		return 0
	}
	if s.Memory < s.MemoryObjectSize {
		return s.Memory
	}
	return s.MemoryObjectSize
}

// unfit returns why no level would take a body of this size, or "".
func unfit(s *config.Settings, w *storage.Writer, size int64) string {
	switch {
	case storage.HasDisk(w):
		return ""
	case keepLimit(s, w) == 0:
		return reason.StoreFailed
	case size > keepLimit(s, w):
		return reason.TooLarge
	}
	return ""
}
