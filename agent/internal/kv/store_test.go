package kv_test

import (
	"bufio"
	"fmt"
	"log/slog"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/traefik-lscache/traefik-lscache/agent/internal/kv"
	"github.com/traefik-lscache/traefik-lscache/agent/internal/kv/kvtest"
	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

var quiet = slog.New(slog.DiscardHandler)

func open(t *testing.T, dir string, options kv.Options) *kv.Store {
	t.Helper()
	store, err := kv.Open(dir, options, quiet)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { closeStore(t, store) })
	return store
}

func closeStore(t *testing.T, store *kv.Store) {
	t.Helper()
	if err := store.Close(); err != nil {
		t.Error(err)
	}
}

func setDeferred(t *testing.T, store *kv.Store, value *pb.Value) {
	t.Helper()
	if _, err := store.Set(t.Context(), &pb.SetValueRequest{Value: value, Deferred: true}); err != nil {
		t.Fatal(err)
	}
}

func TestContract(t *testing.T) {
	kvtest.Contract(t, func(t *testing.T, quota string) kvtest.Service {
		return open(t, t.TempDir(), kv.Options{MaxSize: quota})
	})
}

func TestCloseWritesDeferredValues(t *testing.T) {
	dir, value := t.TempDir(), kvtest.Value("/a", "deferred")
	store := open(t, dir, kv.Options{})
	setDeferred(t, store, value)
	closeStore(t, store)
	if _, err := store.Set(t.Context(), &pb.SetValueRequest{Value: value, Deferred: true}); status.Code(err) != codes.Unavailable {
		t.Fatalf("set after close: %v", err)
	}

	store = open(t, dir, kv.Options{})
	kvtest.Expect(t, store, "/a", "deferred")
	kvtest.ExpectUsage(t, store, "app", value)
}

func TestAcknowledgedWritesOutliveAKill(t *testing.T) {
	if dir := os.Getenv("KV_TEST_WRITER_DIR"); dir != "" {
		store := open(t, dir, kv.Options{})
		for i := range 100000 {
			kvtest.Set(t, store, kvtest.Value(fmt.Sprint("/", i), fmt.Sprint(i)))
			fmt.Println(i)
		}
	}
	dir := t.TempDir()
	writer := exec.CommandContext(t.Context(), os.Args[0], "-test.run=^"+t.Name()+"$")
	writer.Env = append(os.Environ(), "KV_TEST_WRITER_DIR="+dir)
	output, err := writer.StdoutPipe()
	if err != nil {
		t.Fatal(err)
	}
	if err := writer.Start(); err != nil {
		t.Fatal(err)
	}
	var acknowledged []string
	for lines := bufio.NewScanner(output); lines.Scan(); {
		if acknowledged = append(acknowledged, lines.Text()); len(acknowledged) == 50 {
			_ = writer.Process.Kill()
		}
	}
	if err := writer.Wait(); err == nil || len(acknowledged) < 50 {
		t.Fatalf("the writer ended by itself: %v, %q", err, acknowledged)
	}
	store := open(t, dir, kv.Options{})
	for _, number := range acknowledged {
		kvtest.Expect(t, store, "/"+number, number)
	}
}

func TestSweepFreesExpiredValues(t *testing.T) {
	var now atomic.Int64
	store := open(t, t.TempDir(), kv.Options{}.WithClock(func() time.Time { return time.UnixMilli(now.Load()) }))
	late, never := kvtest.Value("/late", "x"), kvtest.Value("/never", "x")
	late.ExpiresAt = 2001
	setDeferred(t, store, late)
	for i := range 6000 {
		value := kvtest.Value(fmt.Sprint("/", i), "x")
		value.ExpiresAt = 2000
		setDeferred(t, store, value)
	}
	kvtest.Set(t, store, never)

	now.Store(2000)
	if err := store.Sweep(t.Context()); err != nil {
		t.Fatal(err)
	}
	kvtest.ExpectUsage(t, store, "", late, never)
}

func TestLoweredQuotaKeepsValues(t *testing.T) {
	dir, data := t.TempDir(), strings.Repeat("x", 5000)
	store := open(t, dir, kv.Options{})
	kvtest.Set(t, store, kvtest.Value("/a", data))
	closeStore(t, store)

	store = open(t, dir, kv.Options{MaxSize: "1 KiB"})
	kvtest.Expect(t, store, "/a", data)
	kvtest.Set(t, store, kvtest.Value("/a", data[1:]))
	if _, err := store.Set(t.Context(), &pb.SetValueRequest{Value: kvtest.Value("/b", "x")}); status.Code(err) != codes.ResourceExhausted {
		t.Fatalf("got %v, want RESOURCE_EXHAUSTED", err)
	}
}

func TestFailedWriteChangesNothing(t *testing.T) {
	store, old := open(t, t.TempDir(), kv.Options{}), kvtest.Value("/a", "old")
	kvtest.Set(t, store, old)
	if err := store.LimitFile(t.Context(), 1<<20); err != nil {
		t.Fatal(err)
	}
	for _, deferred := range []bool{false, true} {
		request := &pb.SetValueRequest{Value: kvtest.Value("/a", strings.Repeat("x", 2<<20)), Deferred: deferred}
		if _, err := store.Set(t.Context(), request); err == nil {
			t.Fatalf("a write (deferred: %v) to a failing disk was acknowledged", deferred)
		}
		kvtest.Expect(t, store, "/a", "old")
		kvtest.ExpectUsage(t, store, "", old)
	}
	kvtest.Set(t, store, kvtest.Value("/b", "the disk works again"))
}

func TestDeletedFolderLosesNothing(t *testing.T) {
	dir := t.TempDir()
	store := open(t, dir, kv.Options{})
	kvtest.Set(t, store, kvtest.Value("/before", "x"))
	if err := os.Rename(filepath.Dir(fileIn(dir)), filepath.Join(dir, "gone")); err != nil {
		t.Fatal(err)
	}
	kvtest.Set(t, store, kvtest.Value("/after", "x"))
	closeStore(t, store)

	store = open(t, dir, kv.Options{})
	kvtest.Expect(t, store, "/before", "x")
	kvtest.Expect(t, store, "/after", "x")
}

func TestOpenNamesTheCause(t *testing.T) {
	dir := t.TempDir()
	if _, err := kv.Open(dir, kv.Options{MaxSize: "lots"}, quiet); err == nil || !strings.Contains(err.Error(), `--kv-max-size: "lots"`) {
		t.Errorf("bad size: %v", err)
	}
	open(t, dir, kv.Options{})
	if _, err := kv.Open(dir, kv.Options{}, quiet); err == nil || !strings.Contains(err.Error(), "another process") {
		t.Errorf("second open: %v", err)
	}
}

func TestExportAndArchive(t *testing.T) {
	store := open(t, t.TempDir(), kv.Options{})
	for i := range 600 {
		setDeferred(t, store, kvtest.Value(fmt.Sprint("/", i), "x"))
	}
	kvtest.Set(t, store, kvtest.Value("/last", "x"))
	exported := map[string]bool{}
	for cursor := []byte{}; cursor != nil; {
		page, err := store.Export(t.Context(), &pb.ExportRequest{PageToken: cursor})
		if err != nil {
			t.Fatal(err)
		}
		for _, value := range page.Values {
			exported[value.GetSubject().GetKey()] = true
		}
		cursor = page.NextPageToken
	}
	if len(exported) != 601 {
		t.Fatalf("exported %d values of 601", len(exported))
	}

	archive, err := store.Archive(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	kvtest.ExpectUsage(t, store, "")
	kvtest.Expect(t, open(t, folderWith(t, read(t, archive)), kv.Options{}), "/last", "x")
}

func read(t *testing.T, path string) []byte {
	t.Helper()
	content, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return content
}

func fileIn(dir string) string { return filepath.Join(dir, "kv", "values.db") }

func folderWith(t *testing.T, content []byte) string {
	t.Helper()
	dir := t.TempDir()
	if err := os.Mkdir(filepath.Dir(fileIn(dir)), 0o750); err != nil {
		t.Fatal(err)
	}
	if err := os.WriteFile(fileIn(dir), content, 0o600); err != nil {
		t.Fatal(err)
	}
	return dir
}
