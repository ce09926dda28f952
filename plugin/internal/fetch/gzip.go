package fetch

import (
	"net/http"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/fill"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/policy"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/storage"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/wire"
)

// A body that the backend has compressed with gzip is stored plain, so that one fetch serves every coding. This file
// gives the visitor of the miss the backend's own bytes, which are several times fewer.

// relaysGzip reports whether the visitor can take the response just as the backend has sent it.
func relaysGzip(in *intake, meta *wire.Entry) bool {
	f := in.fetch
	return in.decode && in.writer != nil && in.size != 0 && !meta.ESI && !f.Background && !f.Visitor.Partial && !f.Visitor.Include
}

// compressedHeader returns the live header of a response whose bytes are not decoded for its visitor. It has the
// entry's weakened tag, because the entry will answer this visitor's next conditions.
func compressedHeader(p *Placement) http.Header {
	live := liveHeader(p.Facts.Header, true)
	live["Content-Encoding"] = p.Facts.Header["Content-Encoding"]
	addCacheFields(p, live)
	return live
}

// streamCompressed is stream for such a response. The waiters and the store get the plain body.
func streamCompressed(in *intake, visitor *storage.Source, idle func()) *Sink {
	raw, plain := fill.NewBuffer(policy.Length(in.response.Header), fill.Window), new(storage.Source)
	bothIdle := func() {
		if idle != nil && !fill.IsRead(raw) && !fill.IsRead(in.buffer) {
			idle()
		}
	}
	raw.OnIdle = bothIdle
	visitor.Buffer = raw
	visitor.Hold = fill.Reserve(raw)
	holdFed(in.fetch.held, raw)
	decoding := stream(in, plain, bothIdle)
	storage.LetGo(plain)
	write := func(data []byte) error {
		// Either may fail alone: the visitor can leave, and the store can refuse what the visitor still reads.
		if sent, stored := fill.Write(raw, data), decoding.Write(data); sent != nil && stored != nil {
			return stored
		}
		return nil
	}
	return &Sink{Write: write, End: func(complete bool) { endCompressed(raw, decoding, complete) }}
}

func endCompressed(raw *fill.Buffer, decoding *Sink, complete bool) {
	defer func() { fill.Release(raw) }()
	if complete {
		fill.Seal(raw)
	}
	decoding.End(complete)
}
