package config

import (
	"fmt"
	"strings"

	"github.com/traefik-lscache/traefik-lscache/plugin/textfile"
)

// Traefik's environment holds other secrets, such as DNS credentials. Without this prefix, whoever
// may define a middleware could have one of them sent to an agent address of their choice.
const variablePrefix = "LSCACHE_"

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
	token, found := s.loadSecret(source, strings.TrimPrefix(source, key))
	if !found {
		return ""
	}
	token, err := textfile.Token(token)
	s.check(source, err)
	return token
}

func (s *section) loadSecret(key, form string) (string, bool) {
	text := s.text(key)
	switch form {
	case "File":
		return s.readFile(key, text)
	case "Env":
		if !strings.HasPrefix(text, variablePrefix) {
			s.fail(key, fmt.Sprintf("must name a variable that starts with %s, such as %sTOKEN", variablePrefix, variablePrefix))
			return "", false
		}
		return s.readInput(key, &input{variable: true, name: text})
	}
	return text, true
}
