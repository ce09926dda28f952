package memory

import (
	"sync/atomic"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/rpc"
)

// This file hands a probe whose entry has a small body on disk to the readers of package stream.
// No request queues for a reader: when all are busy, as behind a frozen agent, it takes the long way.

const (
	// MaxPage is the size of the largest body that a reader takes.
	MaxPage = 256<<10 - rpc.HeadRoom
	// PageReaders is how many goroutines must serve Pages.
	PageReaders = 64
)

// Disk is where the bodies that a tier lacks are read from.
type Disk struct {
	Client         *rpc.Client
	Dir            string // where the agent's folder is mounted; empty: it is not
	Tier           *Tier
	Hits, HitBytes *int64 // of ready responses, counted atomically
}

var (
	// Pages has the probes to be completed. Their Entry and Body are set. A reader that fails unsets Ready.
	Pages = make(chan *Probe, PageReaders)
	// PagesUnderWay is lowered by a reader for each probe that it is done with.
	PagesUnderWay = new(int32)
)

// ReadPage sets the Data and Buffer of a new probe from a copy's stored body, and reports whether it
// could. It declines a body that is large.
func ReadPage(p *Probe, found *Copy) bool {
	if found.Body.Size > MaxPage {
		return false
	}
	if atomic.AddInt32(PagesUnderWay, 1) > PageReaders {
		atomic.AddInt32(PagesUnderWay, -1)
		return false
	}
	p.Done = make(chan struct{})
	p.Entry = found.Entry
	p.Body = found.Body
	Pages <- p
	<-p.Done
	return p.Data != nil
}
