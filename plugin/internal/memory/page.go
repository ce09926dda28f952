package memory

import (
	"sync/atomic"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/agentclient"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/host"
)

// This file hands a probe whose entry has a small body on disk to the readers of package stream.
// No request queues for a reader: when all are busy, as behind a frozen agent, it takes the long way.

const (
	// MaxPage is the size of the largest body that a reader takes.
	MaxPage = 256<<10 - agentclient.HeadRoom
	// PageReaders is how many goroutines must serve Pages.
	PageReaders = 64
)

// Disk is where the bodies that a tier lacks are read from.
type Disk struct {
	Client *agentclient.Client
	Dir    string // where the agent's folder is mounted; empty: it is not
	Tier   *Tier
}

var (
	// Pages has the probes to be completed. Their Entry and Body are set. A reader that fails calls Withdraw.
	Pages = make(chan *Probe, PageReaders)
	// PagesUnderWay is lowered by a reader for each probe that it is done with.
	PagesUnderWay = new(int32)
)

// ReadPage sets the Data and Buffer of a new probe from a copy's stored body, and reports whether it
// could. The body must not be larger than MaxPage.
func ReadPage(p *Probe, found *Copy) bool {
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

// Withdraw takes back the hit of a probe whose body could not be read, and leaves its Header as it came.
func Withdraw(p *Probe) {
	if p.Ready != nil {
		t := p.Table.tier
		t.Mu.Lock()
		// A hit that has been reported meanwhile stays counted.
		if t.Hits.Disk > 0 && t.Hits.DiskBytes >= p.Ready.Length {
			t.Hits.Disk--
			t.Hits.DiskBytes -= p.Ready.Length
		}
		t.Mu.Unlock()
		p.Now = host.Now()
	}
	if p.Status != 0 {
		for name := range p.Header {
			delete(p.Header, name)
		}
		p.Header["Content-Type"] = nil
	}
	p.Status = 0
	p.Ready = nil
}
