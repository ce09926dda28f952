package configuration

import (
	"strings"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
)

func TestOneErrorNamesEveryMistake(t *testing.T) {
	message := harness.ConfigError(t, harness.Config{
		"memroy":         "64m",
		"preset":         "wordpres",
		"maxAge":         "soon",
		"backgroundFill": harness.Config{"enabeld": true},
		"rules": []harness.Config{
			{"name": "a", "usestail": true},
			{"name": "b", "if": "PathPrefix(`/img/`) && Cokie(`session`)", "key": "host.pth"},
		},
	})
	for _, want := range []string{
		"memroy: unknown key; did you mean memory?",
		"did you mean wordpress?",
		`maxAge: "soon" is not a duration`,
		"backgroundFill.enabeld: unknown key; did you mean enabled?",
		"rules[0].usestail: unknown key; did you mean useStale?",
		"rules[1].if: column 24, at \"Cokie(`session`)\": unknown matcher \"Cokie\"; did you mean Cookie?",
		"rules[1].key: \"pth\" is not one of",
	} {
		if !strings.Contains(message, want) {
			t.Errorf("%q is missing from:\n%s", want, message)
		}
	}
}
