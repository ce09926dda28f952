package kv_test

import (
	"bytes"
	"log/slog"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	"github.com/traefik-lscache/traefik-lscache/agent/internal/kv"
	"github.com/traefik-lscache/traefik-lscache/agent/internal/kv/kvtest"
	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

// sample was written by the first release with format 1. Never write it again.
const sample = "testdata/format-1.db"

func sampleValues() []*pb.Value {
	expiring, binary := kvtest.Value("/expiring", "until 2100"), kvtest.Value("/binary", "\x00\xff\xfe")
	expiring.ExpiresAt = 4102444800000
	binary.Subject.Middleware, binary.ContentType = "shop", []byte("application/octet-stream")
	return []*pb.Value{kvtest.Value("/greeting", "hello, world"), expiring, binary}
}

func get(t *testing.T, store *kv.Store, value *pb.Value) (*pb.Value, error) {
	subject := value.GetSubject()
	response, err := store.Get(t.Context(), &pb.GetValueRequest{Middleware: subject.GetMiddleware(), Key: subject.GetKey(), Now: 1})
	return response.GetValue(), err
}

func TestSampleOfFormat1Opens(t *testing.T) {
	in2100 := func() time.Time { return time.UnixMilli(4102444800000) }
	store, values := open(t, folderWith(t, read(t, sample)), kv.Options{}.WithClock(in2100)), sampleValues()
	for _, want := range values {
		if got, err := get(t, store, want); err != nil || !proto.Equal(got, want) {
			t.Errorf("got %v, %v; want %v", got, err, want)
		}
	}
	if err := store.Sweep(t.Context()); err != nil {
		t.Fatal(err)
	}
	kvtest.ExpectUsage(t, store, "", values[0], values[2])
}

func TestLaterFormatIsRefusedAndKept(t *testing.T) {
	content := bytes.ReplaceAll(read(t, sample), []byte("format1"), []byte("format2"))
	dir := folderWith(t, content)
	if _, err := kv.Open(dir, kv.Options{}, quiet); err == nil || !strings.Contains(err.Error(), `format "2"`) {
		t.Errorf("got %v", err)
	}
	if !bytes.Equal(read(t, fileIn(dir)), content) {
		t.Error("the file was changed")
	}
}

func TestDamagedFileIsUnavailableAndKeptUntilARestore(t *testing.T) {
	whole := read(t, sample)
	for name, test := range map[string]struct {
		content []byte
		cause   string
	}{
		"other file":  {bytes.Repeat([]byte("text "), 9000), "invalid database"},
		"cut short":   {whole[:9000], "values.db"},
		"lost bucket": {bytes.ReplaceAll(whole, []byte("heads"), []byte("headz")), "damaged"},
	} {
		dir, value := folderWith(t, test.content), kvtest.Value("/a", "restored")
		store := open(t, dir, kv.Options{})
		_, getErr := get(t, store, value)
		_, setErr := store.Set(t.Context(), &pb.SetValueRequest{Value: value, Deferred: true})
		_, exportErr := store.Export(t.Context(), &pb.ExportRequest{})
		for _, err := range []error{getErr, setErr, exportErr} {
			if status.Code(err) != codes.Unavailable || !strings.Contains(err.Error(), test.cause) {
				t.Errorf("%s: got %v, want %q", name, err, test.cause)
			}
		}
		kvtest.ExpectUsage(t, store, "")
		if !bytes.Equal(read(t, fileIn(dir)), test.content) {
			t.Errorf("%s: the file was changed", name)
		}

		if _, err := store.Import(t.Context(), &pb.ImportRequest{Values: []*pb.Value{value}}); err != nil {
			t.Fatalf("%s: %v", name, err)
		}
		kvtest.Expect(t, store, "/a", "restored")
		if !bytes.Equal(read(t, setAside(t, dir, "damaged")), test.content) {
			t.Errorf("%s: the damaged file was not kept", name)
		}
	}
}

func TestDamagedValueIsReportedUntilItIsReplaced(t *testing.T) {
	for part, text := range map[string]string{"data": "hello, world", "head": "/greeting"} {
		t.Run(part, func(t *testing.T) {
			var logged bytes.Buffer
			dir := folderWith(t, bytes.ReplaceAll(read(t, sample), []byte(text), []byte(strings.ToUpper(text))))
			store, err := kv.Open(dir, kv.Options{}, slog.New(slog.NewTextHandler(&logged, nil)))
			if err != nil {
				t.Fatal(err)
			}
			defer closeStore(t, store)
			values := sampleValues()
			for range 2 {
				if got, err := get(t, store, values[0]); status.Code(err) != codes.DataLoss {
					t.Fatalf("got %v, %v; want DATA_LOSS", got, err)
				}
			}
			if !strings.Contains(logged.String(), "damaged") {
				t.Errorf("the log has %q", logged.String())
			}
			kvtest.Expect(t, store, "/expiring", "until 2100")
			kvtest.Set(t, store, values[0])
			kvtest.Expect(t, store, "/greeting", "hello, world")
			kvtest.ExpectUsage(t, store, "", values...)
		})
	}
}

// FuzzDamagedRecord changes one byte of a stored record. The value is whole, or its damage is reported.
func FuzzDamagedRecord(f *testing.F) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 20 {
		f.Add(uint8(random.UintN(256)), uint8(1+random.UintN(255)))
	}
	f.Fuzz(func(t *testing.T, offset, flip uint8) {
		content, value := read(t, sample), sampleValues()[0]
		head, err := proto.Marshal(kv.Head(value))
		if err != nil {
			t.Fatal(err)
		}
		const prefix = 12 // the checksum and the size
		for at := range content {
			if bytes.HasPrefix(content[at:], head) {
				content[at-prefix+int(offset)%(prefix+len(head))] ^= flip
			}
		}
		got, err := get(t, open(t, folderWith(t, content), kv.Options{}), value)
		if flip == 0 && !proto.Equal(got, value) || flip != 0 && status.Code(err) != codes.DataLoss {
			t.Fatalf("got %v, %v", got, err)
		}
	})
}
