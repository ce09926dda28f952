package explain

import (
	"net/http"
	"regexp"
	"strings"

	"github.com/traefik-lscache/traefik-lscache/plugin/reason"
)

// Results of one request, as far as its response tells.
const (
	Hit         = "hit"
	Revalidated = "revalidated"
	Stored      = "stored"
	NotStored   = "not-stored"
	NoCache     = "no-cache-status"
)

// Outcome is what the cache did with one request.
type Outcome struct {
	Result string `json:"result"`
	// Detail is the tier of a hit, and otherwise a reason's name.
	Detail string `json:"detail"`
}

// A member or a parameter runs to the next delimiter outside quotes (RFC 8941, 3.1).
var (
	member    = regexp.MustCompile(`(?:"(?:[^"\\]|\\.)*"|[^,"])+`)
	parameter = regexp.MustCompile(`(?:"(?:[^"\\]|\\.)*"|[^;"])+`)
)

// OutcomeOf reads Cache-Status (RFC 9211). Of several lscache members the last counts, because it
// is nearest to the visitor.
func OutcomeOf(header http.Header) Outcome {
	outcome := Outcome{Result: NoCache}
	for _, line := range header.Values("Cache-Status") {
		for _, text := range member.FindAllString(line, -1) {
			parts := parameter.FindAllString(text, -1)
			if len(parts) > 0 && strings.Trim(parts[0], " \t\"") == "lscache" {
				outcome = readParameters(parts[1:])
			}
		}
	}
	return outcome
}

func readParameters(parts []string) Outcome {
	values := map[string]string{}
	for _, part := range parts {
		if name, value, _ := strings.Cut(strings.TrimSpace(part), "="); value != "?0" {
			values[name] = strings.Trim(value, `"`)
		}
	}
	has := func(name string) bool {
		_, found := values[name]
		return found
	}
	switch {
	case has("hit"):
		return Outcome{Hit, values["detail"]}
	case has("collapsed"):
		return Outcome{Hit, "fill"}
	case values["fwd"] == "stale" && values["fwd-status"] == "304":
		return Outcome{Revalidated, values["detail"]}
	case has("stored"):
		return Outcome{Stored, values["detail"]}
	case values["detail"] == reason.Stale:
		// The backend was asked and failed, so the stale copy stood in.
		return Outcome{Hit, reason.Stale}
	default:
		return Outcome{NotStored, values["detail"]}
	}
}
