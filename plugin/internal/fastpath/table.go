package fastpath

import (
	"context"
	"sync/atomic"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/host"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/memory"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/request"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/storage"
)

const (
	// A router's table may take this much if the tier has room, and the least in any case.
	maxTableBytes = 1 << 20
	minTableBytes = 16 << 10

	rowOverhead        = 300
	maxSignatureLength = 4096
	maxUnsigned        = 256
)

var (
	// A lookup reads these for itself.
	readApart = []string{"Cookie", "If-None-Match", "If-Modified-Since", "Range"}

	// Knowing these from the start saves most first requests a turn of learning.
	commonHeaders = []string{
		"Accept", "Accept-Language", "User-Agent", "Referer", "X-Real-Ip", "X-Forwarded-For", "X-Forwarded-Server", "Cache-Control",
	}

	tables = new(int64)
)

// Table remembers what package request has made of one router's recent requests, by their signature. A
// signature holds every header of the request, but for those of which request.IsInput has said that they play no part.
type Table struct {
	number int
	reader *request.Reader
	tier   *memory.Tier
	disk   *storage.Disk
	stems  []string

	// Guarded by the tier's lock.
	unsigned map[string]bool // replaced, never changed
	profiles map[string]*request.Profile
	variants map[string][]string // by signature, Spec and the Spec's inputs
	relays   map[string]*relay   // by the text of a response's head
	bytes    int64
	retired  bool // its router has been replaced, and the tier is no longer charged
}

// NewTable returns an empty table for a router that lives as long as ctx.
func NewTable(ctx context.Context, reader *request.Reader, tier *memory.Tier, disk *storage.Disk) *Table {
	table := &Table{number: int(atomic.AddInt64(tables, 1)), reader: reader, tier: tier, disk: disk, stems: reader.Keys.VaryStems}
	table.unsigned = withUnsigned(nil, withoutInputs(reader, commonHeaders))
	forget(table)
	host.OnDone(ctx, func() { retire(table) })
	if !compiled && Mode != Off {
		loopsStarted.Do(startLoops)
	}
	return table
}

func retire(table *Table) {
	table.tier.Mu.Lock()
	defer table.tier.Mu.Unlock()
	memory.ChargeTable(table.tier, -table.bytes)
	table.retired = true
}

func forget(table *Table) {
	table.profiles = map[string]*request.Profile{}
	table.variants = map[string][]string{}
	table.relays = map[string]*relay{}
	table.bytes = 0
}

// makeRoomFor empties a table that has no room for one more row. It needs the tier's lock.
func makeRoomFor(table *Table, name string) {
	size := int64(rowOverhead + 2*len(name))
	fits := table.retired || memory.ChargeTable(table.tier, size)
	if table.bytes > maxTableBytes || (!fits && table.bytes > minTableBytes) {
		if !table.retired {
			memory.ChargeTable(table.tier, -table.bytes)
		}
		forget(table)
	}
	table.bytes += size
}

func withoutInputs(reader *request.Reader, names []string) []string {
	var rest []string
	for _, name := range names {
		if !request.IsInput(reader, name) {
			rest = append(rest, name)
		}
	}
	return rest
}

func withUnsigned(known map[string]bool, names []string) map[string]bool {
	unsigned := map[string]bool{}
	if len(known) < maxUnsigned {
		for name := range known {
			unsigned[name] = true
		}
	}
	for _, name := range append(names, readApart...) {
		unsigned[name] = true
	}
	return unsigned
}

// learnProfile sets the profile of a lookup whose signature was new.
func learnProfile(p *Lookup) {
	table, req := p.table, p.Request
	p.Profile = request.ProfileOf(table.reader, req)
	// Without X-Forwarded-Proto the scheme comes from the connection, which no signature covers.
	if p.signature == "" || len(p.signature) > maxSignatureLength || len(req.Header["X-Forwarded-Proto"]) == 0 {
		return
	}
	var signed []string
	for name := range req.Header {
		if !p.unsigned[name] {
			signed = append(signed, name)
		}
	}
	needless := withoutInputs(table.reader, signed)
	table.tier.Mu.Lock()
	defer table.tier.Mu.Unlock()
	if needless != nil {
		table.unsigned = withUnsigned(table.unsigned, needless)
	} else {
		makeRoomFor(table, p.signature)
		table.profiles[p.signature] = p.Profile
	}
}
