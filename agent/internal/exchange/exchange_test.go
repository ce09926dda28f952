package exchange

import (
	"bytes"
	"context"
	"encoding/binary"
	"encoding/json"
	"errors"
	"io"
	"math/rand/v2"
	"slices"
	"testing"

	"google.golang.org/protobuf/proto"

	"github.com/traefik-lscache/traefik-lscache/internal/protosample"
	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

func framed(message, data []byte) []byte {
	return slices.Concat(binary.BigEndian.AppendUint64(nil, uint64(len(message))<<32|uint64(len(data))), message, data)
}

func TestRequestIsReadWholeOrNotAtAll(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for i := range 500 {
		want, data := protosample.Random("ExchangeRequest", random), bytes.Repeat([]byte{byte(i)}, random.IntN(9))
		message, err := proto.Marshal(want)
		if i%2 == 0 {
			message, err = json.Marshal(want)
		}
		if err != nil {
			t.Fatal(err)
		}
		input := framed(message, data)
		got, err := readRequest(bytes.NewReader(input))
		if err != nil || !proto.Equal(got.ExchangeRequest, want) || !bytes.Equal(got.data.Bytes(), data) || got.inJSON != (i%2 == 0) {
			t.Fatalf("%q gives %v, %v", input, got, err)
		}
		got.recycle()
		if _, err := readRequest(bytes.NewReader(input[:random.IntN(len(input))])); err == nil {
			t.Fatalf("a part of %q was read as a request", input)
		}
	}
}

func TestLargeRequestIsRefusedUnread(t *testing.T) {
	for _, sizes := range []uint64{(maxPart + 1) << 32, maxPart + 1, 1<<64 - 1} {
		if _, err := readRequest(bytes.NewReader(binary.BigEndian.AppendUint64(nil, sizes))); !errors.Is(err, errTooLarge) {
			t.Errorf("the lengths %x give %v", sizes, err)
		}
	}
}

func FuzzRequest(f *testing.F) {
	f.Add(framed([]byte(`{"put":{"entry":{"headers":[null]}}}`), []byte("body")))
	f.Add(framed([]byte("\x0a\x03\x0a\x01k"), nil))
	f.Fuzz(func(t *testing.T, input []byte) {
		if got, err := readRequest(bytes.NewReader(input)); err == nil && got.data.Len() != int(binary.BigEndian.Uint32(input[4:])) {
			t.Fatalf("%q gives %d bytes of data", input, got.data.Len())
		}
	})
}

// claiming grants a claim of each key's name.
type claiming struct {
	pb.UnimplementedCacheServer
	released []string
}

func (c *claiming) Lookup(_ context.Context, request *pb.LookupRequest) (*pb.LookupResponse, error) {
	return &pb.LookupResponse{Claim: request.Key}, nil
}

func (c *claiming) Release(_ context.Context, request *pb.ReleaseRequest) (*pb.ReleaseResponse, error) {
	c.released = append(c.released, request.Claim)
	return &pb.ReleaseResponse{}, nil
}

func TestLastClaimEndsWithTheConnection(t *testing.T) {
	cache := &claiming{}
	input := slices.Concat(framed([]byte(`{"lookup":{"key":"first"}}`), nil), framed([]byte(`{"lookup":{"key":"last"}}`), nil))
	NewHandler(cache).converse(bytes.NewReader(input), io.Discard)
	if !slices.Equal(cache.released, []string{"last"}) {
		t.Errorf("released %q", cache.released)
	}
}
