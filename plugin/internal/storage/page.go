package storage

import (
	"encoding/binary"
	"hash/crc32"
	"os"
	"sync"
	"sync/atomic"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/agentclient"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/host"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/memory"
)

// This file is the short way from the disk for pages. Like the probes of the memory tier, it is a
// standing loop, which pays for its expressions once. A reader is never held by a client. On any
// trouble it leaves the probe without data, and Open will find the cause.

var readersStarted sync.Once

// StartReaders must come before the first probe of a table that has a Disk.
func StartReaders() {
	readersStarted.Do(func() {
		for i := 0; i < memory.PageReaders; i++ {
			startReader()
		}
	})
}

func startReader() {
	host.Go(func() { readPages() })
}

// readPages declares its variables up front, because := allocates each time.
func readPages() {
	var (
		p            *memory.Probe
		disk         *memory.Disk
		e            *memory.Entry
		body         *memory.Body
		buffer       *[]byte
		data         []byte
		file         *os.File
		err          error
		found, whole bool
		size         int64
	)
	blocks := buffers[blockSize]
	defer func() { replaceReader(p) }()
	for {
		p = <-memory.Pages
		disk = p.Table.Disk
		e = p.Entry
		body = p.Body
		size = body.Size

		// The first case is bufferFor's commonest, without the call.
		if found = false; size <= blockSize-agentclient.HeadRoom {
			buffer, found = blocks.Get().(*[]byte)
		}
		if !found {
			buffer = bufferFor(size + agentclient.HeadRoom)
		}
		whole = false
		switch {
		case int64(len(*buffer)) < size+agentclient.HeadRoom:
		case disk.Dir == "":
			data = agentclient.ReadWhole(disk.Client, e.Meta.ID, body.Encoding, int(size), *buffer)
			whole = data != nil
		case body.Path != "":
			if file, err = os.OpenFile(disk.Dir+"/"+body.Path, os.O_RDONLY|nonBlocking, 0); err == nil {
				data = (*buffer)[:size]
				_, err = file.ReadAt(data, body.Offset)
				_ = file.Close()
				whole = err == nil
			}
		}
		if whole && size <= blockSize && len(body.Checksums) == 4 {
			whole = crc32.Checksum(data, castagnoli) == binary.BigEndian.Uint32(body.Checksums)
		} else if whole {
			whole = verify(data, body.Checksums, 0) == nil
		}
		if !whole {
			Recycle(buffer)
			giveUp(p)
			continue
		}

		if p.Promotes {
			disk.Tier.Promote(e, body, append([]byte{}, data...))
		}
		if p.Ready != nil && p.Ready.Length != size {
			data = memory.Part(p.Ready, data)
		}
		p.Data = data
		p.Buffer = buffer
		atomic.AddInt32(memory.PagesUnderWay, -1)
		close(p.Done)
	}
}

// replaceReader runs only after a panic.
func replaceReader(p *memory.Probe) {
	startReader()
	giveUp(p)
}

func giveUp(p *memory.Probe) {
	memory.Withdraw(p)
	atomic.AddInt32(memory.PagesUnderWay, -1)
	close(p.Done)
}
