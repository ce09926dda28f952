package service_test

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"io"
	"math/rand/v2"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/andybalholm/brotli"
	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"
	"google.golang.org/grpc/codes"
	"google.golang.org/protobuf/proto"

	"github.com/traefik-lscache/traefik-lscache/agent/internal/agenttest"
	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

func noise(size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{byte(size)}).Read(data)
	return data
}

func TestEntryComesBackWholeAfterRestart(t *testing.T) {
	a := start(t)
	entry := page("/a", "t1", "t2")
	entry.Headers = []*pb.Header{{Name: "X-Raw", Value: []byte{0xff, 0}}}
	entry.StaleIfErrorMs, entry.Esi, entry.OriginEtag = 5, true, []byte(`"v"`)
	entry.Slicing = &pb.Slicing{Version: "v", SliceSize: 1, TotalSize: 2}
	body := noise(200_000)
	stored := a.Put(t, entry, body).Bodies[0]

	var sums []byte
	for block := range slices.Chunk(body, 64<<10) {
		sums = binary.BigEndian.AppendUint32(sums, crc32.Checksum(block, crc32.MakeTable(crc32.Castagnoli)))
	}
	equal(t, "checksums", string(stored.Checksums), string(sums))
	equal(t, "file", string(must(os.ReadFile(filepath.Join(a.Dir, stored.Path)))[stored.Offset:]), string(body))

	stored.Data = body
	if got := a.restart().lookup(ask("/a"), fresh).Entry; !proto.Equal(got, entry) {
		got.Bodies, entry.Bodies = nil, nil
		t.Fatalf("got %v, want %v", got, entry)
	}
}

func TestBodyEndpoint(t *testing.T) {
	a := start(t)
	body := string(noise(3 << 20))
	id := a.Put(t, page("/big"), []byte(body)).Id
	a = a.restart()
	if data := a.lookup(ask("/big"), fresh).Entry.Bodies[0].Data; data != nil {
		t.Fatal("a body above the inline limit travelled in the reply")
	}
	for query, want := range map[string]string{
		"": body, "?offset=5": body[5:], "?offset=70000&length=9": body[70000:70009], "?length=0": "",
		fmt.Sprint("?offset=", len(body)): "",
	} {
		code, got := a.fetch(id + "/identity" + query)
		equal(t, "status for "+query, code, http.StatusOK)
		equal(t, "bytes for "+query, got == want, true)
	}
	for path, want := range map[string]int{
		id + "/br": 404, agenttest.NewID() + "/identity": 404, "..%2Fcache.journal/identity": 404,
		id + "/identity?offset=9999999": 404, id + "/identity?offset=1&length=3145728": 404,
		id + "/identity?offset=-1": 400, id + "/identity?length=x": 400, id + "/identity?offset=9223372036854775807": 400,
	} {
		code, _ := a.fetch(path)
		equal(t, "status for "+path, code, want)
	}
}

func TestPutWithoutCommitStoresNothing(t *testing.T) {
	a := start(t)
	w := a.open(page("/a"), "", -1, "half")
	a.lacks("/a")
	equal(t, "close", w.stream.CloseSend(), nil)
	_, err := w.stream.Recv()
	fails(t, "put", err, codes.Aborted)
	a.lacks("/a")
	equal(t, "files", len(must(filepath.Glob(a.Dir+"/bodies/*/*"))), 0)
}

func TestPutRefusals(t *testing.T) {
	a := start(t, "--max-size=1m")
	crowded := page("/a", make([]string, 20_000)...)
	for name, c := range map[string]struct {
		head *pb.PutHead
		size int
		want string
	}{
		"shorter than announced": {&pb.PutHead{Entry: page("/a"), Size: 5, Fence: a.Service.Fence()}, 4, "store-failed"},
		"longer than announced":  {&pb.PutHead{Entry: page("/a"), Size: 5, Fence: a.Service.Fence()}, 6, "store-failed"},
		"announced too large":    {&pb.PutHead{Entry: page("/a"), Size: 600 << 10, Fence: a.Service.Fence()}, 0, "too-large"},
		"grown too large":        {&pb.PutHead{Entry: page("/a"), Size: -1, Fence: a.Service.Fence()}, 600 << 10, "too-large"},
		"too many tags":          {&pb.PutHead{Entry: crowded, Fence: a.Service.Fence()}, 0, "too-large"},
		"no fence":               {&pb.PutHead{Entry: page("/a")}, 0, "purged"},
		"another epoch":          {&pb.PutHead{Entry: page("/a"), Fence: &pb.Fence{Epoch: "earlier"}}, 0, "purged"},
	} {
		equal(t, name, must(a.TryPut(t.Context(), c.head, make([]byte, c.size))).Refused, c.want)
		a.lacks("/a")
	}
	for _, entry := range []*pb.Entry{nil, {Id: "../../x", Subject: page("/a").Subject}, {Id: agenttest.NewID()}} {
		_, err := a.TryPut(t.Context(), &pb.PutHead{Entry: entry, Fence: a.Service.Fence()}, nil)
		fails(t, fmt.Sprint("put of ", entry), err, codes.InvalidArgument)
	}
}

func TestRepeatedIDGetsANewPath(t *testing.T) {
	a := start(t)
	first := a.Put(t, page("/a"), []byte("one"))
	second := page("/a")
	second.Id = first.Id
	if a.Put(t, second, []byte("two")).Bodies[0].Path == first.Bodies[0].Path {
		t.Fatal("one path held two bodies")
	}
	a.restart().serves("/a", "two")
}

func TestVariants(t *testing.T) {
	a := start(t)
	put := func(variant, client string) {
		entry := page("/a")
		entry.Vary, entry.Variant, entry.Subject.Client = "Accept", variant, client
		must(a.TryPut(t.Context(), &pb.PutHead{Entry: entry, Fence: a.Service.Fence(), Size: -1, MaxVariants: 2}, []byte(variant)))
	}
	find := func(want pb.LookupResponse_Outcome, variants ...string) string {
		t.Helper()
		request := ask("/a")
		request.Vary, request.Variants = "Accept", variants
		return a.lookup(request, want).Entry.GetVariant()
	}
	for _, variant := range []string{"1", "2", "3"} {
		put(variant, "")
		put("ann"+variant, "ann")
	}
	put("bob", "bob")
	for range 2 {
		equal(t, "vary text", a.lookup(ask("/a"), vary).Vary, "Accept")
		find(miss, "1", "ann1")
		equal(t, "first stored variant", find(fresh, "eve", "bob", "2"), "bob")
		for _, variant := range []string{"2", "3", "ann2", "ann3"} {
			find(fresh, variant)
		}
		a = a.restart()
	}
	a.Put(t, page("/a"), []byte("plain"))
	find(vary, "2")
	a.serves("/a", "plain")
}

func TestLifetimeFollowsTheCallersClock(t *testing.T) {
	a := start(t)
	entry := page("/a")
	entry.KeepUntil = entry.FreshUntil + 1000
	a.Put(t, entry, []byte("x"))
	request := ask("/a")
	request.Now = entry.FreshUntil - 1
	a.lookup(request, fresh)
	request.Now = entry.FreshUntil
	equal(t, "stale entry", a.lookup(request, miss).Entry.GetId(), entry.Id)
	request.Now = entry.KeepUntil + 1
	equal(t, "entry past its use", a.lookup(request, miss).Entry, nil)
	equal(t, "expired", a.stats().EntriesExpired, 1)
}

func TestTouchKeepsAnEntryActive(t *testing.T) {
	a := start(t)
	const minute = 60_000
	for _, url := range []string{"/idle", "/busy"} {
		entry := page(url)
		entry.InactiveMs = 10 * minute
		a.Put(t, entry, nil)
	}
	idle, used := ask("/idle"), ask("/busy")
	w := a.watch("w")
	_ = w.Send(&pb.WatchRequest{Ping: 1, Report: &pb.Report{Touches: []*pb.Touch{{Key: "/busy", Hits: 3, At: used.Now + 9*minute}}}})
	must(w.Recv())
	idle.Now += 15 * minute
	used.Now += 15 * minute
	a.lookup(idle, miss)
	a.lookup(used, fresh)
	equal(t, "hits", must(a.Admin.List(t.Context(), &pb.ListRequest{})).Entries[0].Hits, 4)
}

func TestRefresh(t *testing.T) {
	a := start(t)
	entry := a.Put(t, page("/a", "old"), []byte("body"))
	refresh := func(fence *pb.Fence) bool {
		return must(a.Cache.Refresh(t.Context(), &pb.RefreshRequest{Entry: entry, Fence: fence})).Stored
	}
	before := a.Service.Fence()
	stale := tag("old")
	stale.Stale = true
	a.purge(stale)
	entry.Subject.Tags, entry.Status = []string{"new"}, 203
	equal(t, "refresh begun before a purge of the old tag", refresh(before), false)
	equal(t, "refresh begun after it", refresh(a.Service.Fence()), true)

	a = a.restart()
	a.serves("/a", "body")
	equal(t, "status", a.lookup(ask("/a"), fresh).Entry.Status, 203)
	equal(t, "purged by the old tag", a.purge(tag("old")), 0)
	equal(t, "purged by the new tag", a.purge(tag("new")), 1)
	equal(t, "refresh of a purged entry", refresh(a.Service.Fence()), false)
}

func TestCompressedCopies(t *testing.T) {
	a := start(t)
	w := a.watch("w")
	text := []byte(strings.Repeat("<p>one paragraph</p>\n", 20_000))
	random, plain, html := page("/random"), page("/plain"), page("/html")
	random.Compressible, html.Compressible = true, true
	a.Put(t, random, noise(5000))
	a.Put(t, plain, text)
	a.Put(t, html, text)
	encoded := must(w.Recv()).Encoded
	equal(t, "announced entry", encoded.Id, html.Id)
	equal(t, "announced bodies", len(encoded.Bodies), 4)

	a = a.restart()
	equal(t, "bodies of noise", len(a.lookup(ask("/random"), fresh).Entry.Bodies), 1)
	equal(t, "bodies of an entry that is not compressible", len(a.lookup(ask("/plain"), fresh).Entry.Bodies), 1)
	for encoding, decode := range map[string]func(io.Reader) io.Reader{
		"gzip": func(r io.Reader) io.Reader { return must(gzip.NewReader(r)) },
		"br":   func(r io.Reader) io.Reader { return brotli.NewReader(r) },
		"zstd": func(r io.Reader) io.Reader { return must(zstd.NewReader(r, zstd.WithDecoderConcurrency(1))) },
	} {
		request := ask("/html")
		request.Encodings = []string{"unknown", encoding, "gzip"}
		inlined := slices.DeleteFunc(a.lookup(request, fresh).Entry.Bodies, func(b *pb.Body) bool { return b.Data == nil })
		equal(t, "bodies with data", len(inlined), 1)
		equal(t, encoding, bytes.Equal(must(io.ReadAll(decode(bytes.NewReader(inlined[0].Data)))), text), true)
		_, sent := a.fetch(html.Id + "/" + encoding)
		equal(t, "copy from the endpoint", sent, string(inlined[0].Data))
	}
	a.purge(&pb.Selector{})
	eventually(t, "the files are gone", func() bool { return len(must(filepath.Glob(a.Dir+"/bodies/*/*"))) == 0 })
}

func TestCopiesWaitForAHitInAFloodOfNewEntries(t *testing.T) {
	a := start(t)
	text := []byte(strings.Repeat("<p>one paragraph</p>\n", 10))
	put := func(key string) *pb.Entry {
		entry := page(key)
		entry.Compressible = true
		return a.Put(t, entry, text)
	}
	a.Service.EndEagerCopies()
	w := a.watch("w")
	put("/unused")
	a.lookup(ask("/unused"), fresh)
	used := put("/used")
	_ = w.Send(&pb.WatchRequest{Report: &pb.Report{Touches: []*pb.Touch{{Key: "/unused", Hits: 1, NeedsNoCopies: true}, {Key: "/used", Hits: 1}}}})
	equal(t, "first entry to get copies", must(w.Recv()).Encoded.Id, used.Id)
}

func TestDrop(t *testing.T) {
	a := start(t)
	old := a.Put(t, page("/a"), []byte("old"))
	current := a.Put(t, page("/a"), []byte("new"))
	must(a.Cache.Drop(t.Context(), &pb.DropRequest{Key: "/a", Id: old.Id}))
	a.serves("/a", "new")
	must(a.Cache.Drop(t.Context(), &pb.DropRequest{Key: "/a", Id: current.Id}))
	must(a.Cache.Drop(t.Context(), &pb.DropRequest{Key: "/b", Id: a.Put(t, page("/b"), nil).Id, Superseded: true}))
	a.lacks("/a")
	a.lacks("/b")
	equal(t, "damaged", a.stats().EntriesDamaged, 1)
	equal(t, "replaced", a.stats().EntriesReplaced, 2)
}
