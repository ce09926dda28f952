package request

import (
	"net/http"
	"strings"
	"sync"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/policy"
)

// Browsers send the same few values over and over, and choosing is dear under the interpreter.
const (
	maxRememberedChoices     = 1024
	maxRememberedChoiceBytes = 256
)

// languageChoices remembers which of a site's languages each Accept-Language has become.
type languageChoices struct {
	languages []string

	mu     sync.RWMutex
	chosen map[string]string
}

// WithLanguages replaces Accept-Language with one of the site's languages before next sees the request, as one of
// Traefik's own middlewares would. The key, the conditions and the backend therefore cannot disagree about it.
func WithLanguages(languages []string, next http.Handler) http.Handler {
	if len(languages) == 0 {
		return next
	}
	choices := &languageChoices{languages: languages, chosen: map[string]string{}}
	return http.HandlerFunc(func(rw http.ResponseWriter, req *http.Request) {
		req.Header["Accept-Language"] = []string{chooseLanguage(choices, strings.Join(req.Header["Accept-Language"], ","))}
		next.ServeHTTP(rw, req)
	})
}

func chooseLanguage(c *languageChoices, asked string) string {
	c.mu.RLock()
	language := c.chosen[asked]
	c.mu.RUnlock()
	if language != "" {
		return language
	}
	return learnLanguage(c, asked)
}

func learnLanguage(c *languageChoices, asked string) string {
	language := policy.Language(asked, c.languages)
	if len(asked) <= maxRememberedChoiceBytes {
		c.mu.Lock()
		if len(c.chosen) >= maxRememberedChoices {
			c.chosen = map[string]string{}
		}
		c.chosen[asked] = language
		c.mu.Unlock()
	}
	return language
}
