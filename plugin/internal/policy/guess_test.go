package policy

import "testing"

func TestVerdictSaysWhetherItsLifetimeIsAGuess(t *testing.T) {
	for response, want := range map[string]bool{"Last-Modified: " + hourAgo: true, "CC: max-age=9 | Last-Modified: " + hourAgo: false} {
		x := exchange(response)
		x.Settings.HeuristicFreshness = true
		if v := Decide(x); v.Refusal != "" || v.Guessed != want {
			t.Errorf("%s: %+v", response, v)
		}
	}
}
