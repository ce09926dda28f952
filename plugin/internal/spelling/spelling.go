// Package spelling compares names the way people mistype them.
package spelling

import "strings"

// Longer words are cut, which bounds the work that a wrong name can cause.
const maxLength = 48

var separators = strings.NewReplacer("-", "", "_", "", " ", "")

// Fold gives one spelling to "useStale", "use-stale" and "USE_STALE".
func Fold(name string) string {
	return strings.ToLower(separators.Replace(strings.TrimSpace(name)))
}

// Nearest returns the candidate that is most like word, or "" if there are no candidates.
func Nearest(word string, candidates []string) string {
	folded := Fold(word)
	if len(folded) > maxLength {
		folded = folded[:maxLength]
	}
	nearest := ""
	lowest := 0
	for _, candidate := range candidates {
		cost := unlikeness(folded, Fold(candidate))
		if nearest == "" || cost < lowest {
			nearest = candidate
			lowest = cost
		}
	}
	return nearest
}

// Resembles reports whether typed is meant, or within one slip of it. A digit is no slip: cache2 is not cache.
func Resembles(typed, meant string) bool {
	typed = Fold(typed)
	meant = Fold(meant)
	if typed == meant {
		return true
	}
	const digits = "0123456789"
	return len(typed) <= maxLength && len(meant) <= maxLength && len(meant) > 3 &&
		strings.TrimRight(typed, digits) != strings.TrimRight(meant, digits) && distance(typed, meant) == 1
}

// unlikeness ranks a part of a name ("token" for "agentToken") just after a single slip.
func unlikeness(a, b string) int {
	cost := 100 * distance(a, b)
	if cost > 100 && len(a) > 2 && len(b) > 2 && (strings.Contains(a, b) || strings.Contains(b, a)) {
		return 100 + cost/100
	}
	return cost
}

// distance counts the insertions, deletions, changes and swaps of neighbours that turn a into b.
func distance(a, b string) int {
	width := len(b) + 1
	cost := make([]int, (len(a)+1)*width)
	for j := 0; j < width; j++ {
		cost[j] = j
	}
	for i := 1; i <= len(a); i++ {
		cost[i*width] = i
		for j := 1; j < width; j++ {
			at := i*width + j
			best := cost[at-width-1]
			if a[i-1] != b[j-1] {
				best = 1 + least(best, least(cost[at-1], cost[at-width]))
			}
			if i > 1 && j > 1 && a[i-1] == b[j-2] && a[i-2] == b[j-1] {
				best = least(best, cost[at-2*width-2]+1)
			}
			cost[at] = best
		}
	}
	return cost[len(cost)-1]
}

func least(a, b int) int {
	if a < b {
		return a
	}
	return b
}
