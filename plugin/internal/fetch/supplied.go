package fetch

import (
	"net/http"
	"sync"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/esi"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/fill"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/host"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/httpx"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/policy"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/request"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/storage"
)

// maxSupplied is how many inline blocks of one response are stored.
const maxSupplied = 32

// keepSupplied stores a template's inline blocks, each judged as the answer to an include of its name.
// It returns once they are stored, so that the visitor's next page finds them.
func keepSupplied(in *intake, template *esi.Template) {
	f, header := in.fetch, in.response.Header
	r := f.Request
	after := request.VisitorAfter(r.Visitor, header)
	// Blocks that come with the end of one session may have been made for it or for the next.
	session, starts := request.SessionOf(r.Visitor), request.SessionOf(after) != request.SessionOf(r.Visitor)
	if f.Refusal != "" || r.Skip != "" || in.response.Status != http.StatusOK || (starts && session != "") {
		return
	}
	blocks := esi.Supplies(&esi.Assembly{Request: r.HTTP, Prefix: request.Prefix(r), Settings: r.Reader.Settings}, template)
	if len(blocks) > maxSupplied {
		blocks = blocks[:maxSupplied]
	}
	if starts && r.Include && (in.writer == nil || in.placement.Overtaken) {
		// A private fragment that starts the session belongs to it as much as its blocks do.
		blocks = append(blocks, &esi.Supplied{URI: r.HTTP.URL.RequestURI(), Control: httpx.Join(header[policy.LiteSpeedControl]), Body: template.Stored()})
	}
	group := &sync.WaitGroup{}
	for _, block := range blocks {
		keepBlock(in, block, after.Cookies, group)
	}
	group.Wait()
}

func keepBlock(in *intake, block *esi.Supplied, cookies string, group *sync.WaitGroup) {
	carrier := in.fetch.Request
	r := request.Include(carrier.HTTP.Context(), carrier, &request.Inclusion{URI: block.URI, Cookies: cookies, Supplied: true})
	if r.Key == "" || r.Skip != "" || request.Oversized(r) {
		return
	}
	f := derived(in.fetch, r)
	defer func() { Close(f) }()
	response := &Response{Status: http.StatusOK, Header: suppliedHeader(in.response.Header, block), Request: r.HTTP}
	p := place(f, response, host.Now())
	// What came in one visitor's response is not for others, whatever it says.
	if p.Refusal != "" || p.Overtaken || (!p.Verdict.Private && !p.Own && !isShared(in)) {
		return
	}
	p.Meta.ESI = policy.IsESI(response.Header)
	p.Meta.Compressible = false // only assemblies read it
	w := writerFor(f, p)
	w.Header, _ = headersOf(r, p)
	if unfit(r.Reader.Settings, w, int64(len(block.Body))) != "" || !takeFill(f.held) {
		return
	}
	// A visitor without a session may have left the URL marked as uncacheable, and its lookups would skip the agent.
	learn(f, p, !p.Own)
	group.Add(1)
	detach(f, func() { keep(f, w, block.Body, group) })
}

func keep(f *Fetch, w *storage.Writer, data []byte, group *sync.WaitGroup) {
	defer group.Done()
	w.Buffer = sealed(data)
	holdBuffer(f.held, w.Buffer)
	storage.Begin(f.Backend.Cache, w)
	storage.Commit(w)
	closeHoldings(f.held, Abandoned)
}

func isShared(in *intake) bool {
	return in.writer != nil && !in.placement.Verdict.Private && !in.placement.Own
}

// suppliedHeader lets a block vary as its carrier does, and be purged with it if it has no tags.
func suppliedHeader(carrier http.Header, block *esi.Supplied) http.Header {
	header := http.Header{policy.LiteSpeedControl: {block.Control}}
	for _, name := range []string{"Content-Type", "Vary", "X-Litespeed-Vary", policy.LiteSpeedTag} {
		if carrier[name] != nil {
			header[name] = carrier[name]
		}
	}
	if block.Tags != "" {
		header[policy.LiteSpeedTag] = []string{block.Tags}
	}
	return header
}

func sealed(data []byte) *fill.Buffer {
	buffer := fill.NewBuffer(int64(len(data)), int64(len(data))+1)
	_ = fill.Write(buffer, data)
	fill.Seal(buffer)
	return buffer
}
