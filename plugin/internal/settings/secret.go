package settings

import (
	"fmt"
	"os"
	"regexp"
	"strings"
)

// Traefik's environment holds other secrets, such as DNS credentials. Without this prefix, whoever
// may define a middleware could have one of them sent to an agent address of their choice.
const variablePrefix = "LSCACHE_"

var tokenPattern = regexp.MustCompile(`^[ -~]+$`)

// secret reads a token from key, keyFile or keyEnv. Errors never hold the token.
func (s *section) secret(key string) string {
	var sources []string
	for _, source := range []string{key, key + "File", key + "Env"} {
		if s.has(source) {
			sources = append(sources, source)
		}
	}
	if len(sources) == 0 {
		return ""
	}
	source := sources[0]
	if len(sources) > 1 {
		s.fail(source, "cannot be set together with "+sources[1])
		return ""
	}
	token, err := loadSecret(strings.TrimPrefix(source, key), s.text(source))
	if !s.check(source, err) {
		return ""
	}
	token = strings.TrimSpace(token)
	if token == "" {
		s.fail(source, "the token is empty")
	} else if !tokenPattern.MatchString(token) {
		s.fail(source, "the token must be one line of printable ASCII")
	}
	return token
}

func loadSecret(form, text string) (string, error) {
	switch form {
	case "File":
		return readText(text)
	case "Env":
		if !strings.HasPrefix(text, variablePrefix) {
			return "", fmt.Errorf("must name a variable that starts with %s, such as %sTOKEN", variablePrefix, variablePrefix)
		}
		token := os.Getenv(text)
		if token == "" {
			return "", fmt.Errorf("the variable %.80q is not set in Traefik's environment", text)
		}
		return token, nil
	}
	return text, nil
}
