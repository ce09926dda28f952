package rules

import (
	"bytes"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"google.golang.org/protobuf/proto"

	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

// format1 is a file as the first release writes it. Every later one must read it.
const format1 = "LSRULES1\x88\xb8\x9b\x7d\x0a\x15\x0a\x05cache\x12\x06images\x18\x02\x22\x022h"

var format1Change = &pb.RuleChange{Middleware: "cache", Rule: "images", State: pb.RuleChange_STATE_DISABLED, Ttl: "2h"}

func openWith(t testing.TB, dir string, data []byte) *Set {
	t.Helper()
	writeErr := os.WriteFile(filepath.Join(dir, fileName), data, 0o600)
	set, err := Open(dir, slog.New(slog.DiscardHandler))
	if err = errors.Join(writeErr, err); err != nil {
		t.Fatal(err)
	}
	return set
}

func same(a, b []*pb.RuleChange) bool {
	return slices.EqualFunc(a, b, func(x, y *pb.RuleChange) bool { return proto.Equal(x, y) })
}

func TestFirstFormatOpens(t *testing.T) {
	if got := openWith(t, t.TempDir(), []byte(format1)).All(); !same(got, []*pb.RuleChange{format1Change}) {
		t.Fatalf("got %v", got)
	}
}

func TestDamagedFileIsSetAside(t *testing.T) {
	dir := t.TempDir()
	for at := range len(format1) {
		flipped := []byte(format1)
		flipped[at] ^= 1
		for _, damaged := range [][]byte{flipped, []byte(format1[:at])} {
			got := openWith(t, dir, damaged).All()
			if kept, _ := os.ReadFile(filepath.Join(dir, "rules.damaged")); len(got) != 0 || !bytes.Equal(kept, damaged) {
				t.Fatalf("damage at %d: read %v, kept %q", at, got, kept)
			}
		}
	}
}

func FuzzOpen(f *testing.F) {
	f.Add([]byte(format1))
	dir := f.TempDir()
	f.Fuzz(func(t *testing.T, data []byte) {
		first := openWith(t, dir, data)
		if len(first.All()) == 0 {
			return
		}
		saveErr := first.Save()
		second, err := Open(dir, slog.New(slog.DiscardHandler))
		if err = errors.Join(saveErr, err); err != nil || !same(first.All(), second.All()) {
			t.Fatalf("saving changed %v: %v", first.All(), err)
		}
	})
}

func TestLaterFormatIsRefusedAndKept(t *testing.T) {
	path, later := filepath.Join(t.TempDir(), fileName), []byte("LSRULES2 and what it holds")
	if err := os.WriteFile(path, later, 0o600); err != nil {
		t.Fatal(err)
	}
	if _, err := Open(filepath.Dir(path), slog.New(slog.DiscardHandler)); err == nil || !strings.Contains(err.Error(), "format 2") {
		t.Errorf("got %v", err)
	}
	if kept, err := os.ReadFile(path); !bytes.Equal(kept, later) {
		t.Errorf("the file holds %q, %v", kept, err)
	}
}

func TestChangesOutliveTheirFolder(t *testing.T) {
	dir := t.TempDir()
	set := openWith(t, dir, []byte(format1))
	if err := errors.Join(os.RemoveAll(dir), set.Keep()); err != nil {
		t.Fatal(err)
	}
	if saved, err := os.ReadFile(filepath.Join(dir, fileName)); string(saved) != format1 {
		t.Errorf("the file holds %q, %v", saved, err)
	}
}

func TestRecordsOfPluginsCrowdOutNoChange(t *testing.T) {
	set, err := Open(t.TempDir(), slog.Default())
	if err != nil {
		t.Fatal(err)
	}
	changes := []*pb.RuleChange{{Middleware: "cache", Rule: "images", Ttl: "1h"}}
	for i := range maxRules + 10 {
		changes = append(changes, &pb.RuleChange{Middleware: fmt.Sprint("preview-", i), Rule: "*settings", Ttl: "1"})
	}
	if err := set.Apply(changes); err != nil {
		t.Fatal(err)
	}
	if all := set.All(); len(all) != maxRules+1 || all[0].Rule != "images" {
		t.Errorf("%d changes are kept, and the first is %v", len(all), all[0])
	}
}
