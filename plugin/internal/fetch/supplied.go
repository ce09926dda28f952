package fetch

import (
	"net/http"
	"sync"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/esi"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/fill"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/host"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/httpx"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/memory"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/policy"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/request"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/storage"
)

// maxSupplied is how many inline blocks of one response are stored.
const maxSupplied = 32

// keepSupplied stores a template's inline blocks, each judged as the answer to an include of its name.
// It returns once they are stored, so that the visitor's next page finds them.
func keepSupplied(in *Intake, template *esi.Template) {
	q, header := in.Question, in.Response.Header
	r := q.Request
	after := request.VisitorAfter(r.Visitor, header)
	// Blocks that come with the end of one session may have been made for it or for the next.
	session, starts := request.SessionOf(r.Visitor), request.SessionOf(after) != request.SessionOf(r.Visitor)
	if q.Refusal != "" || r.Skip != "" || in.Response.Status != http.StatusOK || (starts && session != "") {
		return
	}
	blocks := esi.Supplies(&esi.Assembly{Request: r.HTTP, Prefix: request.Prefix(r), Settings: r.Reader.Settings}, template)
	if len(blocks) > maxSupplied {
		blocks = blocks[:maxSupplied]
	}
	if starts && r.Include && in.Writer == nil {
		// A private fragment that starts the session belongs to it as much as its blocks do.
		blocks = append(blocks, &esi.Supplied{URI: r.HTTP.URL.RequestURI(), Control: httpx.Join(header[policy.LiteSpeedControl]), Body: template.Stored()})
	}
	group := &sync.WaitGroup{}
	for _, block := range blocks {
		if w := placeSupplied(in, block, after.Cookies); w != nil && storage.Take(q.Attempt.Cache.Fills, r.Reader.Settings.MaxFills) {
			group.Add(1)
			startKeeping(q.Attempt.Cache, w, block.Body, group)
		}
	}
	group.Wait()
}

// placeSupplied returns nil for a block that is not stored.
func placeSupplied(in *Intake, block *esi.Supplied, cookies string) *storage.Writer {
	carrier, c := in.Question, in.Question.Attempt.Cache
	wanted := &request.Inclusion{URI: block.URI, Cookies: cookies, Supplied: true}
	r := request.Include(carrier.Request.HTTP.Context(), carrier.Request, storage.RulesOf(c), wanted)
	if r.Key == "" || r.Skip != "" || request.Oversized(r) {
		return nil
	}
	a := &storage.Attempt{Cache: c, Fence: carrier.Attempt.Fence, Spec: memory.SpecOf(c.Tier, r.Key)}
	q := &Question{Request: r, Form: &request.Form{Whole: true, Canonical: true}, Attempt: a, AskedAt: carrier.AskedAt}
	response := &Response{Status: http.StatusOK, Header: suppliedHeader(in.Response.Header, block), Request: r.HTTP}
	p := Place(q, response, host.Now())
	// What came in one visitor's response is not for others, whatever it says.
	if p.Refusal != "" || (!p.Verdict.Private && !isShared(in)) {
		return nil
	}
	p.Meta.ESI = policy.IsESI(response.Header)
	p.Meta.Compressible = false // only assemblies read it
	w := WriterFor(a, p)
	w.Header, _ = Headers(r, p)
	if Unfit(r.Reader.Settings, w, int64(len(block.Body))) != "" {
		return nil
	}
	// A visitor without a session may have left the URL marked as uncacheable, and its lookups would skip the agent.
	a.Name = storage.FlightName(r.Key, r.Visitor, a.Spec, false)
	storage.MarkStorable(a)
	return w
}

func isShared(in *Intake) bool {
	return in.Writer != nil && in.Writer.Meta.Subject.Client == ""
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

func startKeeping(c *storage.Cache, w *storage.Writer, data []byte, group *sync.WaitGroup) {
	host.Go(func() { keep(c, w, data, group) })
}

func keep(c *storage.Cache, w *storage.Writer, data []byte, group *sync.WaitGroup) {
	defer group.Done()
	slots := c.Fills
	defer slots.Free()
	w.Buffer = sealed(data)
	storage.Begin(c, w)
	storage.Commit(w)
	fill.Release(w.Buffer)
}

func sealed(data []byte) *fill.Buffer {
	buffer := fill.NewBuffer(int64(len(data)), int64(len(data))+1)
	_ = fill.Write(buffer, data)
	fill.Seal(buffer)
	return buffer
}
