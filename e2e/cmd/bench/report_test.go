package main

import (
	"strings"
	"testing"
)

func TestReportGivesMediansAndAColumnForEachBuild(t *testing.T) {
	results := report{figures: []figure{{"memory", compiled, "nginx", []float64{400, 100, 200, 1000}, "requests/s", ""}}}
	results.add("memory", compiled, "fast", 2.5)
	results.add("huge", compiled, "small", 63)
	results.add("memory", interpreted, "fast", 1.99)
	var output strings.Builder
	results.print(&output)
	got := strings.Join(strings.Fields(output.String()), " ")
	for _, want := range []string{"| 300 requests/s | 100 to 1000 |", "| memory | fast | 1.99 | 2.5 |", "| huge | small | | 63 |"} {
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
