package condition

import "fmt"

// Digest returns a text that is equal for two conditions exactly when they make the same tests. c may be nil.
// Stored entries bear a hash of it, so its form must not change.
func Digest(c *Condition) string {
	if c == nil {
		return ""
	}
	text := fmt.Sprint(c.start)
	for _, s := range c.steps[firstStep:] {
		text += fmt.Sprintf(" %d>%d:%d %s", s.test.kind, s.passed, s.failed, argumentsOf(s.test))
	}
	return text
}

func textOfTest(t *test) string {
	return fmt.Sprintf("%d %s", t.kind, argumentsOf(t))
}

func argumentsOf(t *test) string {
	names := ""
	if t.pairs != nil {
		names = t.pairs.String()
	}
	return fmt.Sprintf("%q %q %q %t %t", t.name, names, t.value, t.pattern != nil, t.anyValue)
}
