// Package codec_test checks that the plugin's protobuf codec is still right when it is interpreted.
package codec_test

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/traefik/yaegi/interp"
	"github.com/traefik/yaegi/stdlib"
	"google.golang.org/protobuf/proto"

	"github.com/traefik-lscache/traefik-lscache/internal/protosample"
	lscachev1 "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

const module = "github.com/traefik-lscache/traefik-lscache"

// recoder returns an interpreted function that decodes the named message and encodes it again.
// It gives nil for input that Decode refuses.
func recoder(t testing.TB, names []string) func(name string, data []byte) []byte {
	t.Helper()
	root, err := filepath.Abs("../..")
	if err != nil {
		t.Fatal(err)
	}
	goPath := t.TempDir()
	link := filepath.Join(goPath, "src", module)
	if err := os.MkdirAll(filepath.Dir(link), 0o755); err != nil {
		t.Fatal(err)
	}
	if err := os.Symlink(root, link); err != nil {
		t.Fatal(err)
	}
	var source strings.Builder
	fmt.Fprintf(&source, "package probe\nimport %q\nfunc Recode(name string, data []byte) []byte {\n", module+"/plugin/internal/wire")
	for _, name := range names {
		fmt.Fprintf(&source, "if name == %q { m := &wire.%[1]s{}; if m.Decode(data) == nil { return m.Encode() } }\n", name)
	}
	source.WriteString("return nil\n}")
	interpreter := interp.New(interp.Options{GoPath: goPath})
	if err := interpreter.Use(stdlib.Symbols); err != nil {
		t.Fatal(err)
	}
	if _, err := interpreter.Eval(source.String()); err != nil {
		t.Fatal(err)
	}
	recode, err := interpreter.Eval("probe.Recode")
	if err != nil {
		t.Fatal(err)
	}
	return recode.Interface().(func(string, []byte) []byte)
}

func TestInterpretedCodecEqualsTheLibrary(t *testing.T) {
	var names []string
	messages := lscachev1.File_lscache_v1_cache_proto.Messages()
	for i := range messages.Len() {
		// These two have no methods, and are reached through the messages that hold them.
		if name := string(messages.Get(i).Name()); name != "Subject" && name != "Selector" {
			names = append(names, name)
		}
	}
	recode := recoder(t, names)
	random := rand.New(rand.NewPCG(7, 8))
	for _, name := range names {
		for range 50 {
			want, err := proto.MarshalOptions{Deterministic: true}.Marshal(protosample.Random(name, random))
			if err != nil {
				t.Fatal(err)
			}
			if got := recode(name, want); got == nil || !bytes.Equal(got, want) {
				t.Fatalf("%s: got %x, want %x", name, got, want)
			}
			cut := want[:random.IntN(len(want)+1)]
			if refused := recode(name, cut) == nil; refused != (proto.Unmarshal(cut, protosample.New(name)) != nil) {
				t.Fatalf("%s: %x: refused = %v, unlike the library", name, cut, refused)
			}
		}
	}
	if got := recode("ReleaseRequest", []byte("\x0a\x01\xff")); string(got) != "\x0a\x03\uFFFD" {
		t.Errorf("invalid UTF-8 was encoded as %q", got)
	}
}

func BenchmarkInterpretedEntry(b *testing.B) {
	entry := &lscachev1.Entry{
		Id: strings.Repeat("a", 32), Status: 200, BornAt: 1 << 40, FreshUntil: 1 << 41, KeepUntil: 1 << 41,
		Subject: &lscachev1.Subject{Site: "example.com", Host: "example.com", Url: "/post/", Key: "key", Tags: []string{"a", "b", "c"}},
		Bodies:  []*lscachev1.Body{{Size: 50000, Checksums: []byte("1234"), Path: "ab/cd"}},
	}
	for range 8 {
		entry.Headers = append(entry.Headers, &lscachev1.Header{Name: "Content-Type", Value: []byte("text/html")})
	}
	data, err := proto.Marshal(entry)
	if err != nil {
		b.Fatal(err)
	}
	recode := recoder(b, []string{"Entry"})
	for b.Loop() {
		recode("Entry", data)
	}
}
