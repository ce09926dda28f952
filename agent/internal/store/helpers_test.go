package store

import (
	"encoding/hex"
	"io"
	"io/fs"
	"log/slog"
	"math"
	"math/rand/v2"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/traefik-lscache/traefik-lscache/agent/internal/index"
	"github.com/traefik-lscache/traefik-lscache/plugin/purge"
	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

// fixture is a store that a test can close and open again.
type fixture struct {
	*Store
	t *testing.T
}

func open(t *testing.T, dir string, maxSize int64) *fixture {
	t.Helper()
	return openWith(t, Options{Dir: dir, MaxSize: maxSize, MaxMemory: 1 << 30})
}

func openWith(t *testing.T, options Options) *fixture {
	t.Helper()
	options.Logger = slog.New(slog.NewTextHandler(t.Output(), nil))
	f := &fixture{Store: must(Open(options)), t: t}
	t.Cleanup(func() { _ = f.Close() })
	return f
}

// reopen closes the store, lets the test change the folder, and opens it again.
func (f *fixture) reopen(meanwhile ...func()) {
	f.t.Helper()
	check(f.t, f.Close())
	for _, change := range meanwhile {
		change()
	}
	f.Store = must(Open(f.options))
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func equal[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Fatalf("%s: got %.100v, want %.100v", what, got, want)
	}
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !holds(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("still waiting until %s", what)
		}
	}
}

func page(url string, tags ...string) *pb.Entry {
	var id index.ID
	for i := range id {
		id[i] = byte(rand.Uint32())
	}
	return &pb.Entry{
		Id: hex.EncodeToString(id[:]), Status: 200, FreshUntil: math.MaxInt64,
		Subject: &pb.Subject{Site: "example.com", Host: "example.com", Url: url, Key: url, Tags: tags},
	}
}

func (f *fixture) tryPut(entry *pb.Entry, body string) error {
	w, err := f.Create(entry, -1)
	if err != nil {
		return err
	}
	defer w.Close()
	if _, err := io.WriteString(w, body); err != nil {
		return err
	}
	return f.Commit(w, entry, 0)
}

func (f *fixture) put(entry *pb.Entry, body string) *pb.Entry {
	f.t.Helper()
	check(f.t, f.tryPut(entry, body))
	return entry
}

const absent = "(absent)"

func (f *fixture) get(key string) string {
	found, _ := f.Lookup(key, "", []string{""}, time.Now().UnixMilli())
	if found == nil {
		return absent
	}
	data, err := f.ReadBody(found.Entry, found.Entry.Bodies[0])
	if err != nil {
		return absent
	}
	if found.Entry.PurgedStale {
		return "stale " + string(data)
	}
	return string(data)
}

func tagged(tag string) []*purge.Selector {
	return []*purge.Selector{{Kind: purge.KindTag, Value: tag}}
}

func (f *fixture) files() []string { return must(filepath.Glob(f.path("bodies/*/*"))) }

func (f *fixture) diskUse() (size int64) {
	_ = filepath.WalkDir(f.Dir(), func(_ string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			if info, err := entry.Info(); err == nil {
				size += onDisk(info.Size())
			}
		}
		return nil
	})
	return size
}

// firstByte stands in for a compressor.
func firstByte(_ string, target io.Writer, source io.Reader) error {
	_, err := target.Write(must(io.ReadAll(source))[:1])
	return err
}

func filled(name string, size int) string { return strings.Repeat(name+" ", size)[:size] }
