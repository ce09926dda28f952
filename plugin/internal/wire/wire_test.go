package wire

import (
	"bytes"
	"errors"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
	"math/rand/v2"
	"reflect"
	"strings"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/internal/protosample"
	"github.com/traefik-lscache/traefik-lscache/plugin/purge"
	lscachev1 "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

type message interface {
	Encode() []byte
	Decode(data []byte) error
}

func nameOf(m message) string {
	return reflect.TypeOf(m).Elem().Name()
}

func marshal(t testing.TB, m proto.Message) []byte {
	t.Helper()
	data, err := proto.MarshalOptions{Deterministic: true}.Marshal(m)
	if err != nil {
		t.Fatal(err)
	}
	return data
}

// sameFields compares by field name, which catches two fields that are swapped in both directions.
func sameFields(ours reflect.Value, theirs protoreflect.Message) bool {
	fields := theirs.Descriptor().Fields()
	for i := 0; i < fields.Len(); i++ {
		field := fields.Get(i)
		value := ours.Elem().FieldByNameFunc(func(name string) bool {
			return name[0] <= 'Z' && strings.EqualFold(name, field.JSONName())
		})
		if !field.IsList() {
			if !sameValue(value, theirs.Get(field)) {
				return false
			}
			continue
		}
		list := theirs.Get(field).List()
		if list.Len() != value.Len() {
			return false
		}
		for j := 0; j < list.Len(); j++ {
			if !sameValue(value.Index(j), list.Get(j)) {
				return false
			}
		}
	}
	return true
}

func sameValue(ours reflect.Value, theirs protoreflect.Value) bool {
	switch want := theirs.Interface().(type) {
	case protoreflect.Message:
		return ours.IsNil() != want.IsValid() && (ours.IsNil() || sameFields(ours, want))
	case protoreflect.EnumNumber:
		return ours.Int() == int64(want)
	case []byte:
		return ours.Convert(reflect.TypeOf("")).String() == string(want)
	default:
		return ours.Interface() == want
	}
}

// checkAgainstLibrary demands the library's reading of data, and then the library's bytes for it.
func checkAgainstLibrary(t *testing.T, ours message, data []byte) {
	t.Helper()
	theirs := protosample.New(nameOf(ours))
	err := ours.Decode(data)
	if (proto.UnmarshalOptions{DiscardUnknown: true}).Unmarshal(data, theirs) != nil {
		return
	}
	if err != nil {
		if !hasGroup(data, theirs.ProtoReflect().Descriptor()) {
			t.Fatalf("%s: %x: %v", nameOf(ours), data, err)
		}
		return
	}
	if !sameFields(reflect.ValueOf(ours), theirs.ProtoReflect()) {
		t.Fatalf("%s: %x gave %+v, want %v", nameOf(ours), data, ours, theirs)
	}
	if got, want := ours.Encode(), marshal(t, theirs); !bytes.Equal(got, want) {
		t.Fatalf("%s: encoded %x, want %x", nameOf(ours), got, want)
	}
}

// hasGroup finds the one form of a valid message that Decode refuses. proto3 cannot produce it.
func hasGroup(data []byte, descriptor protoreflect.MessageDescriptor) bool {
	for len(data) > 0 {
		number, kind, width := protowire.ConsumeTag(data)
		if kind == protowire.StartGroupType {
			return true
		}
		data = data[width:]
		if field := descriptor.Fields().ByNumber(number); field != nil && field.Message() != nil && kind == protowire.BytesType {
			if inner, _ := protowire.ConsumeBytes(data); hasGroup(inner, field.Message()) {
				return true
			}
		}
		data = data[protowire.ConsumeFieldValue(number, kind, data):]
	}
	return false
}

func TestCodecEqualsTheLibrary(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for _, m := range messages {
		for i := 0; i < 200; i++ {
			first := marshal(t, protosample.Random(nameOf(m), random))
			checkAgainstLibrary(t, m, first)
			// Concatenation is a merge, and another message's fields are unknown or of the wrong type.
			checkAgainstLibrary(t, m, append(first, marshal(t, protosample.Random(nameOf(m), random))...))
			checkAgainstLibrary(t, m, marshal(t, protosample.Random(nameOf(messages[random.IntN(len(messages))]), random)))
		}
	}
}

func TestTruncationFailsExactlyWhenTheLibraryFails(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 4))
	for _, m := range messages {
		data := marshal(t, protosample.Random(nameOf(m), random))
		for end := range data {
			want := proto.Unmarshal(data[:end], protosample.New(nameOf(m))) != nil
			if got := errors.Is(m.Decode(data[:end]), ErrMalformed); got != want {
				t.Fatalf("%s: %x: failed = %v, want %v", nameOf(m), data[:end], got, want)
			}
		}
	}
}

func TestMalformedInput(t *testing.T) {
	for name, data := range map[string]string{
		"field zero":       "\x00\x01",
		"endless varint":   "\x28\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff\x01",
		"huge length":      "\x0a\xff\xff\xff\xff\xff\xff\xff\xff\xff\x01",
		"short fixed64":    "\x09\x01\x02",
		"reserved type":    "\x0e\x01",
		"bad inner field":  "\x12\x02\x0a\x05\x28\x01",
		"bad listed field": "\x32\x02\x0a\x05\x32\x00",
	} {
		if err := (&Entry{}).Decode([]byte(data)); !errors.Is(err, ErrMalformed) {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func TestUnknownFixedFieldsAreSkipped(t *testing.T) {
	var m PurgeResponse
	if err := m.Decode([]byte("\x1112345678\x1d1234\x08\x07")); err != nil || m.Count != 7 {
		t.Fatalf("got %+v, %v", m, err)
	}
}

func TestEncodeRepairsStringsAndKeepsHeaderBytes(t *testing.T) {
	ours := &Entry{Subject: &purge.Subject{Tags: []string{"a\xffb"}}, Headers: []*Header{{Name: "X", Value: []byte("caf\xe9")}}}
	theirs := &lscachev1.Entry{}
	if err := proto.Unmarshal(ours.Encode(), theirs); err != nil {
		t.Fatal(err)
	}
	if theirs.GetSubject().GetTags()[0] != "a\uFFFDb" || string(theirs.GetHeaders()[0].GetValue()) != "caf\xe9" {
		t.Fatalf("got %v", theirs)
	}
}

func TestBytesAreSlicedButCannotGrowIntoTheirNeighbours(t *testing.T) {
	for _, size := range []int{3, 300} {
		data := (&PutRequest{Data: make([]byte, size), Commit: true}).Encode()
		var m PutRequest
		if err := m.Decode(data); err != nil {
			t.Fatal(err)
		}
		if &m.Data[size-1] != &data[len(data)-3] || cap(m.Data) != size {
			t.Errorf("size %d: the data was copied, or has capacity %d", size, cap(m.Data))
		}
	}
}

func FuzzDecode(f *testing.F) {
	random := rand.New(rand.NewPCG(5, 6))
	for i, m := range messages {
		f.Add(uint8(i), marshal(f, protosample.Random(nameOf(m), random)))
	}
	f.Fuzz(func(t *testing.T, which uint8, data []byte) {
		m := messages[int(which)%len(messages)]
		checkAgainstLibrary(t, m, data)
		if err := proto.Unmarshal(m.Encode(), protosample.New(nameOf(m))); err != nil {
			t.Fatalf("%s: the library refuses what was encoded from %x: %v", nameOf(m), data, err)
		}
	})
}
