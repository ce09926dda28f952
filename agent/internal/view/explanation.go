package view

import (
	"net/http"
	"strings"
	"time"

	"github.com/traefik-lscache/traefik-lscache/agent/internal/explain"
	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

// Explanation is what one middleware would make of a request.
type Explanation struct {
	Middleware    string   `json:"middleware"`
	Site          string   `json:"site"`
	URL           string   `json:"url"` // as the key has it
	Rule          string   `json:"rule"`
	PossibleRules []string `json:"possibleRules"` // earlier rules that the response may match

	NoLookup *explain.Reason `json:"noLookup,omitempty"` // why the request is not looked up
	Visitor  string          `json:"visitor"`            // guest, stranger or member
	Shares   bool            `json:"shares"`             // a public response to it is stored for others
	Keyed    []string        `json:"keyed"`
	LeftOut  []string        `json:"leftOut"`
	Unknown  []string        `json:"unknown"` // what makes the visitor a stranger

	Entry        *Entry      `json:"entry"`
	Headers      http.Header `json:"headers"`
	Withheld     bool        `json:"headersWithheld"` // the token may not see them
	OtherEntries int64       `json:"otherEntries"`
}

var ownRequests = map[string]string{
	"manager": "The manager API answers this path.",
	"purge":   "A request for this path is a purge.",
	"kv":      "The key-value store answers this request.",
}

// NewExplanation describes an explanation as of now.
func NewExplanation(found *pb.Explanation, now time.Time) Explanation {
	r := found.GetReading()
	e := Explanation{
		Middleware: r.GetMiddleware(), Site: r.GetSite(), URL: r.GetUrl(), Rule: r.GetRule(), PossibleRules: append([]string{}, r.GetPossibleRules()...),
		Visitor: r.GetVisitor(), Shares: r.GetShares(),
		Keyed: append([]string{}, r.GetKeyed()...), LeftOut: append([]string{}, r.GetLeftOut()...), Unknown: append([]string{}, r.GetUnknown()...),
		Headers: http.Header{}, Withheld: found.GetWithheld(), OtherEntries: found.GetOtherEntries(),
	}
	if name := r.GetNoLookup(); name != "" {
		why := explain.Lookup(name)
		if ownRequests[name] != "" {
			why = explain.Reason{Name: name, Why: ownRequests[name]}
		}
		e.NoLookup = &why
	}
	if found.GetEntry() != nil {
		entry := NewEntry(found.GetEntry(), now)
		e.Entry = &entry
	}
	for _, header := range found.GetHeaders() {
		name, value := http.CanonicalHeaderKey(header.GetName()), string(header.GetValue())
		if name == "Set-Cookie" || name == "Lsc-Cookie" {
			value = strings.Split(strings.Split(value, ";")[0], "=")[0] + "=..."
		}
		// The plugin keeps its own notes in such fields, and never sends them.
		if !strings.HasPrefix(name, "X-Lscache-") {
			e.Headers.Add(name, value)
		}
	}
	return e
}
