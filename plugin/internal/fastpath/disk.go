package fastpath

import (
	"encoding/binary"
	"hash/crc32"
	"os"
	"sync/atomic"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/agentclient"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/host"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/memory"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/storage"
)

// This file reads a small stored body in one piece. No request queues for that: when too many reads are under way, as
// behind a frozen agent, it takes the long way. So it does on any trouble, and package storage then finds the cause.

const (
	maxDiskRead  = 256<<10 - agentclient.HeadRoom
	maxDiskReads = 64
	blockSize    = storage.BlockSize
)

var (
	diskQueue  = make(chan *Lookup, maxDiskReads)
	diskReads  = new(int32) // under way
	castagnoli = crc32.MakeTable(crc32.Castagnoli)
)

func startDiskLoop() {
	host.Go(func() { readDisk(nil, diskQueue) })
}

// ReadBody returns a copy's stored body, and the buffer that holds it for storage.Recycle. It returns nil
// for a large body, on any trouble, and while the fast path is off.
func ReadBody(table *Table, c *memory.Copy, mayPromote bool) ([]byte, *[]byte) {
	if c.Body.Size > maxDiskRead || Mode == Off {
		return nil, nil
	}
	if atomic.AddInt32(diskReads, 1) > maxDiskReads {
		atomic.AddInt32(diskReads, -1)
		return nil, nil
	}
	p := new(Lookup)
	p.table = table
	p.entry = c.Entry
	p.body = c.Body
	p.promotes = mayPromote && !c.Passing && memory.Wants(table.tier, c.Entry, c.Body)
	if compiled {
		readDisk(p, nil)
	} else {
		p.done = make(chan struct{})
		diskQueue <- p
		<-p.done
	}
	return p.data, p.buffer
}

// readDisk reads the body for p or, without end, for the lookups of a queue. Like look, it declares its variables up front.
func readDisk(p *Lookup, queue chan *Lookup) {
	var (
		disk         *storage.Disk
		e            *memory.Entry
		body         *memory.Body
		buffer       *[]byte
		data         []byte
		file         *os.File
		err          error
		found, whole bool
		size         int64
	)
	blocks := storage.Blocks
	defer func() { endReadDisk(p, queue) }()
	for standing, first := queue != nil, true; standing || first; first = false {
		if standing {
			p = <-queue
		}
		disk = p.table.disk
		e = p.entry
		body = p.body
		size = body.Size

		// The first case is storage.BufferFor's commonest, without the call.
		if found = false; size <= blockSize-agentclient.HeadRoom {
			buffer, found = blocks.Get().(*[]byte)
		}
		if !found {
			buffer = storage.BufferFor(size + agentclient.HeadRoom)
		}
		whole = false
		switch {
		case int64(len(*buffer)) < size+agentclient.HeadRoom:
		case disk.Dir == "":
			data = agentclient.ReadWhole(disk.Client, e.Meta.ID, body.Encoding, int(size), *buffer)
			whole = data != nil
		case body.Path != "":
			if file, err = os.OpenFile(disk.Dir+"/"+body.Path, os.O_RDONLY|storage.NonBlocking, 0); err == nil {
				data = (*buffer)[:size]
				_, err = file.ReadAt(data, body.Offset)
				_ = file.Close()
				whole = err == nil
			}
		}
		if whole && size <= blockSize && len(body.Checksums) == 4 {
			whole = crc32.Checksum(data, castagnoli) == binary.BigEndian.Uint32(body.Checksums)
		} else if whole {
			whole = storage.Verify(data, body.Checksums, 0) == nil
		}
		if !whole {
			storage.Recycle(buffer)
			withdraw(p)
			finishRead(p, standing)
			continue
		}

		if p.promotes {
			p.table.tier.Promote(e, body, append([]byte{}, data...))
		}
		if p.head != nil && p.head.Length != size {
			data = memory.Part(p.head, data)
		}
		p.data = data
		p.buffer = buffer
		atomic.AddInt32(diskReads, -1)
		if standing {
			close(p.done)
		}
	}
}

// endReadDisk replaces a standing loop, which ends only by a panic.
func endReadDisk(p *Lookup, queue chan *Lookup) {
	if queue != nil {
		startDiskLoop()
		withdraw(p)
		finishRead(p, true)
	}
}

func finishRead(p *Lookup, standing bool) {
	atomic.AddInt32(diskReads, -1)
	if standing {
		close(p.done)
	}
}

// withdraw takes back the hit of a lookup whose body could not be read, and leaves the response's header as it came.
func withdraw(p *Lookup) {
	if p.head != nil {
		t := p.table.tier
		t.Mu.Lock()
		// A hit that has been reported meanwhile stays counted.
		if t.Hits.Disk > 0 && t.Hits.DiskBytes >= p.head.Length {
			t.Hits.Disk--
			t.Hits.DiskBytes -= p.head.Length
		}
		t.Mu.Unlock()
		p.Now = host.Now()
	}
	if p.status != 0 {
		for name := range p.header {
			delete(p.header, name)
		}
		p.header["Content-Type"] = nil
	}
	p.status = 0
	p.head = nil
}
