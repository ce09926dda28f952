package store

import (
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/agent/internal/index"
	"github.com/traefik-lscache/traefik-lscache/agent/internal/journal"
)

func flip(t *testing.T, path string, offset int64) {
	t.Helper()
	file := must(os.OpenFile(path, os.O_RDWR, 0))
	defer file.Close()
	var b [1]byte
	must(file.ReadAt(b[:], offset))
	must(file.WriteAt([]byte{b[0] ^ 0x10}, offset))
}

func TestDamagedBodyIsNeverReturnedOrCompressed(t *testing.T) {
	for name, damage := range map[string]func(path string){
		"flipped":   func(path string) { flip(t, path, 70_000) },
		"truncated": func(path string) { check(t, os.Truncate(path, BlockSize)) },
		"deleted":   func(path string) { check(t, os.Remove(path)) },
	} {
		f := open(t, t.TempDir(), 1<<20)
		read, compressed := f.put(page("/a"), filled("a", 100_000)), f.put(page("/b"), filled("b", 100_000))
		damage(f.path(read.Bodies[0].Path))
		damage(f.path(compressed.Bodies[0].Path))
		equal(t, name, f.get("/a"), absent)
		if bodies, err := f.AddCopies(must(ParseID(compressed.Id)), firstByte); err == nil {
			t.Fatalf("%s: made copies %v", name, bodies)
		}
		equal(t, name+": dropped", f.Stats("").Damaged, 2)
		eventually(t, "the files are gone", func() bool { return len(f.files()) == 0 })
	}
}

func TestShortFileIsNotOpened(t *testing.T) {
	f := open(t, t.TempDir(), 1<<20)
	entry := f.put(page("/a"), "whole")
	check(t, os.Truncate(f.path(entry.Bodies[0].Path), 4))
	if _, _, err := f.OpenBody(must(ParseID(entry.Id)), ""); err == nil {
		t.Fatal("opened a short body")
	}
	equal(t, "entries", f.Stats("").Entries, 0)
}

func TestRecordDamagedWhileRunningCostsOnlyItsEntry(t *testing.T) {
	f := open(t, t.TempDir(), 1<<20)
	f.put(page("/good"), "good")
	for _, key := range []string{"/read", "/compacted"} {
		f.put(page(key), "x")
		flip(t, f.path(journalName), f.journal.Size()-3)
	}
	equal(t, "the damaged entry", f.get("/read"), absent)
	f.compactNow(func() {})
	equal(t, "the entry that compaction left behind", f.get("/compacted"), absent)
	f.reopen()
	equal(t, "its neighbour", f.get("/good"), "good")
}

// The files of removed entries are put back, as a power failure could, so only the journal keeps them away.
func TestNoDamageToTheJournalUndoesAPurge(t *testing.T) {
	dir := t.TempDir()
	f := open(t, dir, 1<<20)
	f.put(page("/purged", "t"), "purged")
	f.put(page("/replaced", "u"), "replaced")
	f.put(page("/kept"), "kept")
	bodies := t.TempDir()
	check(t, os.CopyFS(bodies, os.DirFS(f.path(bodiesName))))
	equal(t, "purged", f.Purge(tagged("t")), 1)
	check(t, f.Sync())
	f.put(page("/replaced"), "new")
	equal(t, "a purge that relies on the replacement", f.Purge(tagged("u")), 0)
	check(t, f.Sync())
	f.put(page("/late"), "late")
	original := must(os.ReadFile(f.path(journalName)))

	r, warm := rand.New(rand.NewPCG(7, 8)), 0
	for round := range 40 {
		f.reopen(func() {
			check(t, os.RemoveAll(f.path(bodiesName)))
			check(t, os.CopyFS(f.path(bodiesName), os.DirFS(bodies)))
			check(t, os.WriteFile(f.path(journalName), original, 0o600))
			if at := r.Int64N(int64(len(original))); round%2 == 0 {
				flip(t, f.path(journalName), at)
			} else {
				check(t, os.Truncate(f.path(journalName), at))
			}
		})
		equal(t, "the purged entry", f.get("/purged"), absent)
		equal(t, "the replaced entry is back", f.get("/replaced") == "replaced", false)
		if f.get("/kept") == "kept" {
			warm++
		}
	}
	if warm == 0 || warm == 40 {
		t.Fatalf("%d of 40 starts were warm; want some of each kind", warm)
	}
}

func TestStoreRecoversFromDeletion(t *testing.T) {
	for name, damage := range map[string]func(f *fixture) error{
		"folder":        func(f *fixture) error { return os.RemoveAll(f.Dir()) },
		"bodies":        func(f *fixture) error { return os.RemoveAll(f.path(bodiesName)) },
		"journal":       func(f *fixture) error { return os.Remove(f.path(journalName)) },
		"journal's end": func(f *fixture) error { return os.Truncate(f.path(journalName), 30) },
	} {
		t.Run(name, func(t *testing.T) {
			f := open(t, filepath.Join(t.TempDir(), "store"), 1<<20)
			f.put(page("/old"), "old")
			check(t, damage(f))
			eventually(t, "the old entry is given up", func() bool { return f.get("/old") == absent })
			f.repair()
			f.put(page("/new"), "new")
			if _, err := Open(f.options); err == nil {
				t.Fatal("the folder is no longer locked")
			}
			f.reopen()
			equal(t, "the new entry", f.get("/new"), "new")
		})
	}
}

func FuzzRecord(f *testing.F) {
	entry := page("/a", "t")
	entry.Bodies = append(entry.Bodies, (&Writer{}).body())
	f.Add(byte(kindEntry), must(encodeEntry(entry, 1, false))[9:])
	f.Add(byte(kindRemove), make([]byte, 32))
	f.Add(byte(kindStaleGroup), must(appendGroups(nil, kindStaleGroup, []index.Group{{Tagged: true, Tag: "t"}}))[9:])
	f.Fuzz(func(t *testing.T, kind byte, payload []byte) {
		decoded, err := decodeStep(journal.Record{Kind: kind, Payload: payload}, 0)
		if err != nil {
			return
		}
		s := &contents{index: index.New()}
		s.redo(step{item: itemOf(entry, index.Place{}, 0)})
		s.redo(decoded)
		s.redo(decoded)
		if item := decoded.item; s.index.Len() > 2 || item != nil && s.index.FindID(item.ID) == 0 {
			t.Fatalf("%d entries after replaying %+v twice", s.index.Len(), decoded)
		}
	})
}

func TestBodyNamesRoundTrip(t *testing.T) {
	r := rand.NewChaCha8([32]byte{})
	for i := range 1000 {
		want, encoding := index.Place{Serial: uint32(r.Uint64() >> (32 + i%32))}, append([]string{""}, Encodings...)[i%4]
		must(io.ReadFull(r, want.ID[:]))
		place, gotEncoding, ok := parseBodyName(filepath.Base(bodyPath(want, encoding)))
		equal(t, "name", fmt.Sprint(place, gotEncoding, ok), fmt.Sprint(want, encoding, true))
	}
}
