package conformance

import (
	"encoding/json"
	"fmt"
	"slices"
	"testing"
)

// suiteTest is one test of the suite. Kind is required, optimal or check.
type suiteTest struct {
	ID          string   `json:"id"`
	Kind        string   `json:"kind"`
	DependsOn   []string `json:"depends_on"`
	BrowserOnly bool     `json:"browser_only"`
}

// results holds, for each test that ran, true or the reason for its failure.
type results map[string]json.RawMessage

type score struct {
	passed, total int
	failures      []string
}

// scoreOf counts a test as passed only if those it depends on passed too, as the suite's site does.
func scoreOf(kind string, tests []suiteTest, got results) score {
	var s score
	for _, test := range tests {
		if test.BrowserOnly || test.Kind != kind && (test.Kind != "" || kind != "required") {
			continue
		}
		s.total++
		if why := failure(test.ID, tests, got); why == "" {
			s.passed++
		} else {
			s.failures = append(s.failures, test.ID+": "+why)
		}
	}
	return s
}

func failure(id string, tests []suiteTest, got results) string {
	at := slices.IndexFunc(tests, func(test suiteTest) bool { return test.ID == id })
	if at < 0 || got[id] == nil {
		return "did not run"
	}
	for _, dependency := range tests[at].DependsOn {
		if failure(dependency, tests, got) != "" {
			return "depends on " + dependency
		}
	}
	var outcome any
	if err := json.Unmarshal(got[id], &outcome); err != nil {
		return err.Error()
	}
	if passed, _ := outcome.(bool); passed {
		return ""
	}
	return fmt.Sprint(outcome)
}

func TestScoreHonoursDependencies(t *testing.T) {
	tests := []suiteTest{
		{ID: "probe", Kind: "check"},
		{ID: "direct", Kind: "optimal", DependsOn: []string{"probe"}},
		{ID: "indirect", DependsOn: []string{"direct"}},
		{ID: "alone", Kind: "required"},
		{ID: "absent"},
		{ID: "browser", BrowserOnly: true},
	}
	yes := json.RawMessage("true")
	got := scoreOf("required", tests, results{"probe": json.RawMessage(`["Assertion","no"]`), "direct": yes, "indirect": yes, "alone": yes})
	if got.passed != 1 || got.total != 3 || !slices.Equal(got.failures, []string{"indirect: depends on direct", "absent: did not run"}) {
		t.Errorf("got %+v", got)
	}
}
