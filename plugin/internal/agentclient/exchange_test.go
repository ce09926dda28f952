package agentclient

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"google.golang.org/protobuf/proto"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/internal/protosample"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/wire"
	lscachev1 "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

func exchanged(message, data []byte) []byte {
	return slices.Concat(binary.BigEndian.AppendUint64(nil, uint64(len(message))<<32|uint64(len(data))), message, data)
}

func read(input []byte, asJSON bool) (*wire.ExchangeResponse, error) {
	before := inJSON
	defer func() { inJSON = before }()
	inJSON = asJSON
	response := &wire.ExchangeResponse{}
	return response, readExchange(bytes.NewReader(input), make([]byte, exchangePrefix), response)
}

func checked(t *testing.T) func([]byte, error) []byte {
	return func(data []byte, err error) []byte {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
		return data
	}
}

func TestResponseIsReadWholeOrNotAtAll(t *testing.T) {
	random, must := rand.New(rand.NewPCG(1, 2)), checked(t)
	for range 500 {
		sent := protosample.Random("ExchangeResponse", random)
		want := must(proto.MarshalOptions{Deterministic: true}.Marshal(sent))
		for asJSON, message := range map[bool][]byte{false: want, true: must(json.Marshal(sent))} {
			input := exchanged(message, nil)
			if got, err := read(input, asJSON); err != nil || !bytes.Equal(got.Encode(), want) {
				t.Fatalf("%q gives %+v, %v", input, got, err)
			}
			if _, err := read(input[:random.IntN(len(input))], asJSON); err == nil {
				t.Fatalf("a part of %q was read as a response", input)
			}
		}
	}
}

func TestRequestInJSONMeansTheSameToTheAgent(t *testing.T) {
	random, must := rand.New(rand.NewPCG(3, 4)), checked(t)
	for range 500 {
		want, ours, got := protosample.Random("ExchangeRequest", random), &wire.ExchangeRequest{}, &lscachev1.ExchangeRequest{}
		if err := ours.Decode(must(proto.Marshal(want))); err != nil {
			t.Fatal(err)
		}
		if err := json.Unmarshal(must(json.Marshal(ours)), got); err != nil || !proto.Equal(got, want) {
			t.Fatalf("%v arrives as %v, %v", want, got, err)
		}
	}
}

func TestDataGoesToItsBody(t *testing.T) {
	got, err := read(exchanged([]byte(`{"body":1,"lookup":{"entry":{"bodies":[{},{}]}}}`), []byte("data")), true)
	if err != nil || got.Lookup.Entry.Bodies[0].Data != nil || string(got.Lookup.Entry.Bodies[1].Data) != "data" {
		t.Errorf("got %+v, %v", got, err)
	}
	for _, message := range []string{`{}`, `{"body":1,"lookup":{"entry":{"bodies":[{}]}}}`, `{"lookup":{"entry":{"bodies":[null]}}}`} {
		if _, err := read(exchanged([]byte(message), []byte("data")), true); err == nil {
			t.Errorf("%s takes data for a body that it lacks", message)
		}
	}
}

func FuzzExchange(f *testing.F) {
	f.Add(exchanged([]byte(`{"lookup":{"entry":{"bodies":[{"size":4}]}}}`), []byte("data")), true)
	f.Add(exchanged([]byte("\x0a\x02\x08\x01"), nil), false)
	f.Fuzz(func(t *testing.T, input []byte, asJSON bool) {
		if _, err := read(input, asJSON); err == nil {
			if sizes := binary.BigEndian.Uint64(input); sizes>>32+sizes&0xffffffff > uint64(len(input)-exchangePrefix) {
				t.Fatalf("%q is shorter than it says, and was read", input)
			}
		}
	})
}
