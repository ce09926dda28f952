package kv_test

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/traefik-lscache/traefik-lscache/agent/internal/kv"
	"github.com/traefik-lscache/traefik-lscache/agent/internal/kv/kvtest"
	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !holds(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("still waiting until %s", what)
		}
	}
}

func setAside(t *testing.T, dir, why string) string {
	t.Helper()
	paths, _ := filepath.Glob(filepath.Join(dir, "kv", why+"-*.db"))
	if len(paths) != 1 {
		t.Fatalf("files that were set aside: %q", paths)
	}
	return paths[0]
}

func awaitSet(t *testing.T, store *kv.Store, value *pb.Value) {
	t.Helper()
	eventually(t, "a value can be set", func() bool {
		_, err := store.Set(t.Context(), &pb.SetValueRequest{Value: value})
		return err == nil
	})
}

func TestFileReplacedByRenameLosesNothing(t *testing.T) {
	dir := t.TempDir()
	store := open(t, dir, kv.Options{})
	kvtest.Set(t, store, kvtest.Value("/before", "x"))
	check(t, os.Rename(fileIn(folderWith(t, read(t, sample))), fileIn(dir)))
	kvtest.Set(t, store, kvtest.Value("/after", "x"))
	closeStore(t, store)

	store = open(t, dir, kv.Options{})
	kvtest.Expect(t, store, "/before", "x")
	kvtest.Expect(t, store, "/after", "x")
	check(t, kv.ReadFile(setAside(t, dir, "replacement"), func(page *pb.ExportResponse) error {
		_, err := store.Import(t.Context(), &pb.ImportRequest{Values: page.Values})
		return err
	}))
	kvtest.Expect(t, store, "/greeting", "hello, world")
}

func TestFileOverwrittenInPlaceIsOpenedAnew(t *testing.T) {
	dir := t.TempDir()
	store, after := open(t, dir, kv.Options{}), kvtest.Value("/after", "x")
	kvtest.Set(t, store, kvtest.Value("/before", strings.Repeat("x", 200_000)))
	check(t, os.WriteFile(fileIn(dir), []byte("half a copy"), 0o600))
	_, getErr := get(t, store, after)
	if _, setErr := store.Set(t.Context(), &pb.SetValueRequest{Value: after}); getErr == nil || setErr == nil {
		t.Fatalf("get: %v; set: %v", getErr, setErr)
	}
	check(t, os.WriteFile(fileIn(dir), read(t, sample), 0o600))
	awaitSet(t, store, after)
	kvtest.ExpectUsage(t, store, "", append(sampleValues(), after)...)
	closeStore(t, store)
	kvtest.Expect(t, open(t, dir, kv.Options{}), "/after", "x")
}

func TestDamagedFileCanBeMovedAway(t *testing.T) {
	dir := folderWith(t, read(t, sample)[:9000])
	store := open(t, dir, kv.Options{})
	check(t, os.Remove(fileIn(dir)))
	awaitSet(t, store, kvtest.Value("/a", "x"))
}

func TestFileStaysNearItsQuota(t *testing.T) {
	const quota = 12 << 20
	dir, r := t.TempDir(), rand.New(rand.NewPCG(1, 2))
	store, held := open(t, dir, kv.Options{MaxSize: fmt.Sprint(quota)}), map[string]string{}
	size := func() int64 {
		info, err := os.Stat(fileIn(dir))
		check(t, err)
		return info.Size()
	}
	for i := range 40 {
		key := fmt.Sprint("/", r.IntN(6))
		held[key] = strings.Repeat(fmt.Sprintf("%7d,", i), 100_000+r.IntN(150_000))
		kvtest.Set(t, store, kvtest.Value(key, held[key]))
		if size() > quota*3/2 {
			t.Fatalf("the file has %d bytes", size())
		}
	}
	closeStore(t, store)

	store = open(t, dir, kv.Options{MaxSize: "1m"})
	for key, data := range held {
		kvtest.Expect(t, store, key, data)
	}
	kvtest.Set(t, store, kvtest.Value("/0", "short"))
	_, err := store.Clear(t.Context(), &pb.ClearValuesRequest{Selectors: []*pb.Selector{{Kind: pb.Selector_KIND_REGEX, Value: "[1-5]"}}})
	closeErr := store.Close()
	check(t, errors.Join(err, closeErr))
	store = open(t, dir, kv.Options{MaxSize: "1m"})
	eventually(t, "the file shrinks", func() bool { return size() < 1<<20 })
	kvtest.Set(t, store, kvtest.Value("/later", "x"))
	closeStore(t, store)
	kvtest.ExpectUsage(t, open(t, dir, kv.Options{}), "", kvtest.Value("/0", "short"), kvtest.Value("/later", "x"))
}
