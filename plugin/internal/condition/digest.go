package condition

import "fmt"

// Digest returns a text that is equal for two conditions exactly when they make the same tests. c may be nil.
func Digest(c *Condition) string {
	if c == nil {
		return ""
	}
	text := fmt.Sprint(c.start)
	for _, s := range c.steps[firstStep:] {
		t, names := s.test, ""
		if t.pairs != nil {
			names = t.pairs.String()
		}
		text += fmt.Sprintf(" %d>%d:%d %q %q %q %t %t", t.kind, s.passed, s.failed, t.name, names, t.value, t.pattern != nil, t.anyValue)
	}
	return text
}
