package main

import (
	"strings"
	"testing"
)

func TestReportGivesMediansAndVerdicts(t *testing.T) {
	results := report{
		figures: []figure{{"memory", "nginx", []float64{400, 100, 200, 1000}, "requests/s", ""}},
		targets: []goal{{"memory", "fast", 1.99, atLeast, 2}, {"huge", "small", 63, below, 64}, {"zipf", "same", 1, above, 1}},
	}
	var output strings.Builder
	results.print(&output)
	got := strings.Join(strings.Fields(output.String()), " ")
	for _, want := range []string{"| 300 requests/s | 100 to 1000 |", "| 1.99 | at least 2 | NO |", "| 63 | below 64 | yes |", "| 1 | above 1 | NO |"} {
		if !strings.Contains(got, want) {
			t.Errorf("want %q in:\n%s", want, &output)
		}
	}
}

func TestLRUEvictsTheLeastRecentlyUsed(t *testing.T) {
	if got := lruHitRatio(strings.Fields("a b a c a b c c"), 2); got != 3.0/8 {
		t.Errorf("the hit ratio is %v, want 3 in 8", got)
	}
}
