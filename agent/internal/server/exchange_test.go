package server_test

import (
	"encoding/binary"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/agent/internal/agenttest"
	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

func askForExchanges(t *testing.T, a *agenttest.Agent, token, protocol string) *http.Response {
	request := must(http.NewRequestWithContext(t.Context(), http.MethodGet, "http://agent/exchanges", nil))
	request.Header = http.Header{"Connection": {"Upgrade"}, "Upgrade": {protocol}, "Authorization": {"Bearer " + token}}
	response := must(a.HTTP.Do(request))
	t.Cleanup(func() { _ = response.Body.Close() })
	return response
}

func exchange(t *testing.T, conn io.ReadWriter, message, data string) (*pb.ExchangeResponse, string) {
	t.Helper()
	prefix := binary.BigEndian.AppendUint64(nil, uint64(len(message))<<32|uint64(len(data)))
	must(conn.Write(slices.Concat(prefix, []byte(message), []byte(data))))
	must(io.ReadFull(conn, prefix))
	size := binary.BigEndian.Uint32(prefix)
	rest, response := make([]byte, size+binary.BigEndian.Uint32(prefix[4:])), &pb.ExchangeResponse{}
	must(io.ReadFull(conn, rest))
	if err := json.Unmarshal(rest[:size], response); err != nil {
		t.Fatal(err)
	}
	return response, string(rest[size:])
}

func TestExchangesNeedTheAgentsOwnToken(t *testing.T) {
	a, _ := sharedHost(t)
	for token, want := range map[string]int{"": 401, "scraper": 403, "alice": 403, "root": 101} {
		if got := askForExchanges(t, a, token, "lscache-exchanges").StatusCode; got != want {
			t.Errorf("the token %q gets %d", token, got)
		}
	}
	if got := askForExchanges(t, a, "root", "websocket").StatusCode; got != http.StatusUpgradeRequired {
		t.Errorf("another protocol gets %d", got)
	}
}

func TestExchangesPutAndLookUp(t *testing.T) {
	a := agenttest.Start(t)
	conn := askForExchanges(t, a, "", "lscache-exchanges").Body.(io.ReadWriter)
	entry := agenttest.Complete(&pb.Entry{Subject: &pb.Subject{Key: "k"}})
	put := fmt.Sprintf(`{"put":%s}`, must(json.Marshal(&pb.PutHead{Entry: entry, Fence: a.Service.Fence(), Size: 4})))
	if response, _ := exchange(t, conn, put, "body"); response.Put.GetStored().GetSize() != 4 {
		t.Fatalf("a put gets %v", response)
	}
	response, data := exchange(t, conn, `{"lookup":{"key":"k","variants":[""],"inline_limit":9}}`, "")
	if response.Lookup.GetEntry().GetId() != entry.Id || data != "body" || response.Lookup.Entry.Bodies[0].Data != nil {
		t.Errorf("a lookup gets %v and %q", response, data)
	}

	for message, want := range map[string]string{
		`{}`:                                   "must open with a head",
		`{"lookup":{"wait_ms":1}}`:             "must be a gRPC call",
		`{"put":{"entry":{"headers":[null]}}}`: "is not 32 hexadecimal digits",
	} {
		if response, _ := exchange(t, conn, message, ""); !strings.Contains(response.Error, want) {
			t.Errorf("%s gets %v", message, response)
		}
	}
	if response, _ := exchange(t, conn, put, "short"); response.Put.GetRefused() == "" {
		t.Errorf("a put of another length gets %v", response)
	}

	a.Stop()
	if _, err := conn.Read(make([]byte, 1)); err == nil {
		t.Error("the connection outlives the agent")
	}
}
