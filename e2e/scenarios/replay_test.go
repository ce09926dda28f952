package scenarios

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
)

// exchange is a request to a real WordPress and the headers of its response.
type exchange struct {
	Step, Client, Method, Path string
	RequestHeaders             map[string]string `json:"request_headers"`
	Status                     int
	ResponseHeaders            [][2]string `json:"response_headers"`
	ESIMarkup                  []string    `json:"esi_markup"`
}

// replay plays WordPress from the recording. Each body names the exchange that it came from.
type replay struct {
	*harness.Scenario
	exchanges []exchange
	now       atomic.Int64 // the exchange that is being played
}

const (
	notStored = -1 // the response comes from the backend, at each request
	stored    = -2 // it comes from the backend once
)

// replayOutcomes says what becomes of each exchange: notStored, stored, or a hit on an earlier one.
// After it, the exchanges under "keeps" must still be hits and those under "purges" must not.
var replayOutcomes = []struct {
	outcome       int
	keeps, purges []int
}{
	0:  {outcome: stored},
	1:  {outcome: stored},
	2:  {outcome: stored},
	3:  {outcome: stored},
	4:  {outcome: stored},
	5:  {outcome: stored},
	6:  {outcome: notStored},
	7:  {outcome: notStored},
	8:  {outcome: notStored},
	9:  {outcome: notStored},
	10: {outcome: notStored, keeps: []int{0, 1}},
	11: {outcome: stored},
	12: {outcome: notStored, keeps: []int{11}},
	13: {outcome: stored},
	14: {outcome: notStored, keeps: []int{11, 13}},
	15: {outcome: stored, keeps: []int{1, 11, 13}},
	16: {outcome: notStored},
	17: {outcome: notStored},
	18: {outcome: notStored, keeps: []int{4}, purges: []int{0, 1, 2, 3, 5, 11, 13, 15}},
	19: {outcome: notStored},
	20: {outcome: stored},
	21: {outcome: notStored},
	22: {outcome: notStored, keeps: []int{20}},
	23: {outcome: notStored, keeps: []int{4}, purges: []int{20}},
	24: {outcome: notStored, keeps: []int{4}}, // the page shows the commenter's name and address
	25: {outcome: notStored, purges: []int{4}},
	26: {outcome: notStored},
	27: {outcome: notStored},
	28: {outcome: stored},
	29: {outcome: notStored, keeps: []int{28}},
	30: {outcome: stored},
	31: {outcome: 31},
	32: {outcome: 32},
	33: {outcome: 28},
	34: {outcome: notStored},
	35: {outcome: notStored, keeps: []int{28}, purges: []int{31, 32}},
}

func TestRecordedWordPressTraffic(t *testing.T) {
	text, err := os.ReadFile("testdata/wordpress-traffic.json")
	harness.Must(t, err)
	var recording struct{ Exchanges []exchange }
	if err := json.Unmarshal(text, &recording); err != nil || len(recording.Exchanges) != len(replayOutcomes) {
		t.Fatalf("the recording has %d exchanges: %v", len(recording.Exchanges), err)
	}

	harness.EachTier(t, harness.Config{"preset": "wordpress"}, func(t *testing.T, s *harness.Scenario) {
		r := &replay{Scenario: s, exchanges: recording.Exchanges}
		s.Backend.Handle("*", r.serve)
		for i, e := range r.exchanges {
			if !t.Run(fmt.Sprint(i, " ", e.Client, " ", e.Step), func(t *testing.T) { r.play(t, i) }) {
				return
			}
		}
	})
}

func (r *replay) play(t *testing.T, i int) {
	want := replayOutcomes[i]
	r.now.Store(int64(i))
	fetches := r.Backend.Count("*")
	reply := r.ask(t, i).Status(r.exchanges[i].Status).Lacks("X-LiteSpeed-Cache-Control", "X-LiteSpeed-Tag", "X-LiteSpeed-Purge", "X-LiteSpeed-Vary")
	for _, header := range r.exchanges[i].ResponseHeaders {
		if header[0] == "Set-Cookie" || header[0] == "Location" {
			reply.Has(header[0] + ": " + header[1])
		}
	}

	switch want.outcome {
	case notStored:
		reply.LiteSpeed("no-cache").Body(label(i)).TotalFetches(fetches + 1)
	case stored:
		fragments := r.fragmentsOf(i)
		reply.LiteSpeed("miss").Contains(append(fragments, label(i))...).Omits("<esi:").TotalFetches(fetches + 1 + len(fragments))
		r.expectHit(t, i, i)
	default:
		reply.Hit().Body(label(want.outcome)).TotalFetches(fetches)
	}

	r.now.Store(-1)
	for _, kept := range want.keeps {
		r.expectHit(t, kept, kept)
	}
	for _, purged := range want.purges {
		r.ask(t, purged).Body("not stored")
	}
}

func (r *replay) expectHit(t *testing.T, ask, source int) {
	t.Helper()
	fetches := r.Backend.Count("*")
	r.ask(t, ask).Hit().Status(r.exchanges[source].Status).Contains(label(source)).Lacks("Set-Cookie").TotalFetches(fetches)
}

func (r *replay) ask(t *testing.T, i int) *harness.Reply {
	t.Helper()
	headers := []string{"Host: blog.test"}
	for name, value := range r.exchanges[i].RequestHeaders {
		headers = append(headers, name+": "+value)
	}
	return r.In(t).Do(r.exchanges[i].Method, r.exchanges[i].Path, "", headers...)
}

func (r *replay) serve(w http.ResponseWriter, request *http.Request) {
	i := int(r.now.Load())
	if i >= 0 && request.URL.Query().Has("lsesi") {
		i = slices.IndexFunc(r.exchanges, func(e exchange) bool { return e.Path == request.RequestURI })
	}
	if i < 0 {
		harness.Write(w, http.StatusOK, "not stored", harness.NoCache)
		return
	}
	for _, header := range r.exchanges[i].ResponseHeaders {
		w.Header().Add(header[0], header[1])
	}
	w.WriteHeader(r.exchanges[i].Status)
	_, _ = io.WriteString(w, label(i)+strings.Join(r.exchanges[i].ESIMarkup, ""))
}

// fragmentsOf returns the bodies of the fragments that a page includes, which were recorded right after it.
func (r *replay) fragmentsOf(page int) []string {
	var bodies []string
	for i := page + 1; r.exchanges[i].Step == "ESI block"; i++ {
		bodies = append(bodies, label(i))
	}
	return bodies
}

func label(i int) string { return fmt.Sprintf("[exchange %d]", i) }
