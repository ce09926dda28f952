package stream

import (
	"encoding/binary"
	"hash/crc32"
	"net/http"
	"os"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/memory"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/rpc"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/spawn"
)

// This file is the short way from the disk for pages. Like the probes of the memory tier, it is a
// standing loop, which pays for its expressions once. A reader is never held by a client, and no
// request queues for one: when all are busy, as behind a frozen agent, Open takes the request.

const (
	smallSize   = chunkSize - rpc.HeadRoom
	pageReaders = 64
)

// Page asks for the response to a plain GET, from a copy whose body is not in memory.
type Page struct {
	Store      *Store
	Copy       *memory.Copy
	Response   http.Header
	Now        int64
	MayPromote bool
	Done       chan struct{}

	Data   []byte  // not nil: the checked body. The hit is counted, and Response has its fields.
	Buffer *[]byte // holds Data, and goes to Recycle once that is sent
}

var (
	pages          = make(chan *Page, pageReaders)
	pagesUnderWay  = new(int32)
	readersStarted sync.Once
)

// ReadPage reports whether it has read the page. It declines one that is stale, large or not
// literal. On any trouble it declines too, and Open will find the cause.
func ReadPage(p *Page) bool {
	if atomic.AddInt32(pagesUnderWay, 1) <= pageReaders {
		pages <- p
		<-p.Done
	}
	atomic.AddInt32(pagesUnderWay, -1)
	return p.Data != nil
}

// StartReaders must come before ReadPage.
func StartReaders() {
	readersStarted.Do(func() {
		for i := 0; i < pageReaders; i++ {
			startReader()
		}
	})
}

func startReader() {
	spawn.Go(func() { readPages() })
}

// readPages declares its variables up front, because := allocates each time.
func readPages() {
	var (
		p      *Page
		s      *Store
		e      *memory.Entry
		body   *memory.Body
		buffer *[]byte
		data   []byte
		file   *os.File
		header http.Header
		err    error
		n      int
		age    int64
	)
	defer func() { replaceReader(p) }()
	for {
		p = <-pages
		s = p.Store
		e = p.Copy.Entry
		body = p.Copy.Body
		if p.Copy.Ready || p.Now >= p.Copy.FreshUntil || !e.Literal || !e.Backed || body.Size > smallSize {
			close(p.Done)
			continue
		}

		buffer = bufferFor(body.Size + rpc.HeadRoom)
		data = nil
		switch {
		case int64(len(*buffer)) < body.Size+rpc.HeadRoom:
		case s.Dir == "":
			data = rpc.ReadWhole(s.Client, e.Meta.ID, body.Encoding, int(body.Size), *buffer)
		case body.Path != "" && !strings.Contains(body.Path, ".."):
			if file, err = os.OpenFile(s.Dir+"/"+body.Path, os.O_RDONLY|nonBlocking, 0); err == nil {
				n, _ = file.ReadAt((*buffer)[:body.Size], body.Offset)
				_ = file.Close()
				data = (*buffer)[:n]
			}
		}
		if data != nil && int64(len(data)) == body.Size {
			if len(data) > blockSize || len(body.Checksums) != 4 {
				err = verify(data, body.Checksums, 0)
			} else if err = nil; crc32.Checksum(data, castagnoli) != binary.BigEndian.Uint32(body.Checksums) {
				err = ErrDamaged
			}
		} else {
			err = ErrDamaged
		}
		if err != nil {
			Recycle(buffer)
			close(p.Done)
			continue
		}

		if p.MayPromote && memory.Wants(s.Tier, e, body) {
			s.Tier.Promote(e, body, append([]byte{}, data...))
		}
		atomic.AddInt64(s.Hits, 1)
		atomic.AddInt64(s.HitBytes, body.Size)

		header = p.Response
		// Traefik itself leaves a placeholder for Content-Type. Anything more is an earlier middleware's.
		if len(header) > 1 || len(header["Vary"]) > 0 || len(header["Set-Cookie"]) > 0 {
			memory.AddFields(header, e.Fields)
		} else {
			for _, field := range e.Fields {
				header[field.Name] = field.Values
			}
		}
		for _, field := range p.Copy.BodyFields {
			header[field.Name] = field.Values
		}
		if e.Meta.Subject.Client == "" {
			for _, field := range s.Labels.Public {
				header[field.Name] = field.Values
			}
		} else {
			for _, field := range s.Labels.Private {
				header[field.Name] = field.Values
			}
		}
		if age = (p.Now - e.Meta.BornAt) / 1000; age < 0 {
			age = 0
		}
		header["Age"] = []string{strconv.FormatInt(age, 10)}
		p.Data = data
		p.Buffer = buffer
		close(p.Done)
	}
}

// replaceReader runs only after a panic.
func replaceReader(p *Page) {
	startReader()
	close(p.Done)
}
