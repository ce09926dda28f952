package admin

import (
	"context"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/config"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/wire"
	"github.com/traefik-lscache/traefik-lscache/plugin/purge"
)

// valueRecorder is an agent that notes its calls. The scenarios cover what a real one does with them;
// these tests cover what is hard to bring about from outside.
type valueRecorder struct {
	requests [][]byte
	err      error
}

func (r *valueRecorder) Call(_ context.Context, _ string, request []byte) ([]byte, error) {
	r.requests = append(r.requests, request)
	return nil, r.err
}

func serve(t *testing.T, agent *valueRecorder, rule map[string]interface{}, req *http.Request) *httptest.ResponseRecorder {
	t.Helper()
	rule["kv"] = true
	s, err := config.Resolve(map[string]interface{}{"agent": "/agent.sock", "rules": rule})
	if err != nil {
		t.Fatal(err)
	}
	rw := httptest.NewRecorder()
	ServeValue(rw, req, agent, s, s.Rules[0], &purge.Subject{Middleware: "m", Key: "k"})
	return rw
}

func post(body io.Reader) *http.Request {
	return httptest.NewRequest(http.MethodPost, "/k", body)
}

func written(t *testing.T, rule map[string]interface{}, req *http.Request) *wire.SetValueRequest {
	t.Helper()
	agent := &valueRecorder{}
	if rw := serve(t, agent, rule, req); rw.Code != http.StatusOK {
		t.Fatalf("status %d: %s", rw.Code, rw.Body.String())
	}
	request := &wire.SetValueRequest{}
	if err := request.Decode(agent.requests[0]); err != nil {
		t.Fatal(err)
	}
	return request
}

func TestOnlyARuleThatOptsOutIsAcknowledgedEarly(t *testing.T) {
	for disk, want := range map[string]bool{"": false, "on": false, "sync": true, "off": true} {
		if got := written(t, map[string]interface{}{"disk": disk}, post(strings.NewReader("v"))).Deferred; got != want {
			t.Errorf("disk %q: deferred is %v", disk, got)
		}
	}
}

func TestLifetime(t *testing.T) {
	for given, want := range map[string]int64{
		"|": 0, "|max-age=5": 5000, "auto|max-age=5, S-MaxAge=7": 7000, `auto|s-maxage="7", max-age=5`: 7000,
		"auto|no-cache": 0, "auto|max-age=0": 0, "1m|max-age=5": 60000, "0|max-age=5": 0,
	} {
		ttl, control, _ := strings.Cut(given, "|")
		req := post(strings.NewReader("v"))
		req.Header.Set("Cache-Control", control)
		value := written(t, map[string]interface{}{"ttl": ttl}, req).Value
		if (want == 0 && value.ExpiresAt != 0) || (want > 0 && value.ExpiresAt != value.ModifiedAt+want) {
			t.Errorf("%s: written at %d, expires at %d", given, value.ModifiedAt, value.ExpiresAt)
		}
	}
}

func TestAnUploadThatBreaksOffStoresNothing(t *testing.T) {
	agent := &valueRecorder{}
	body := io.MultiReader(strings.NewReader("half"), iotest.ErrReader(io.ErrUnexpectedEOF))
	if rw := serve(t, agent, map[string]interface{}{}, post(body)); rw.Code != http.StatusBadRequest || len(agent.requests) > 0 {
		t.Errorf("status %d after %d calls", rw.Code, len(agent.requests))
	}
}

func TestSizeLimitHoldsWithoutALength(t *testing.T) {
	largest := strings.Repeat("v", maxValueSize)
	if got := len(written(t, map[string]interface{}{}, post(io.MultiReader(strings.NewReader(largest)))).Value.Data); got != maxValueSize {
		t.Errorf("stored %d bytes", got)
	}
	rw := serve(t, &valueRecorder{}, map[string]interface{}{}, post(io.MultiReader(strings.NewReader(largest+"v"))))
	if rw.Code != http.StatusRequestEntityTooLarge || inTransit.Load() != 0 {
		t.Errorf("status %d, with %d bytes left in transit", rw.Code, inTransit.Load())
	}
}

func TestLargeValuesWaitForRoomAndSmallOnesDoNot(t *testing.T) {
	inTransit.Add(maxInTransit)
	defer inTransit.Add(-maxInTransit)
	for size, want := range map[int]int{smallValue: http.StatusOK, smallValue + 1: http.StatusServiceUnavailable} {
		if rw := serve(t, &valueRecorder{}, map[string]interface{}{}, post(strings.NewReader(strings.Repeat("v", size)))); rw.Code != want {
			t.Errorf("%d bytes: status %d, want %d", size, rw.Code, want)
		}
	}
}

func TestFailuresKeepTheAgentsDetailsFromTheClient(t *testing.T) {
	for failure, want := range map[string]int{
		"gRPC status 8: /secret": 507, "gRPC status 3: /secret": 400, "gRPC status 15: /secret": 500, "dial unix /secret": 503,
	} {
		rw := serve(t, &valueRecorder{err: errors.New(failure)}, map[string]interface{}{}, httptest.NewRequest(http.MethodGet, "/k", nil))
		if rw.Code != want || strings.Contains(rw.Body.String(), "secret") {
			t.Errorf("%s: status %d, %s", failure, rw.Code, rw.Body.String())
		}
	}
}
