package request

import (
	"net/http"
	"strings"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/condition"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/config"
)

const maxRememberedLabels = 2048

// headersOfLabels leaves out Cookie, whose values are too many to be worth remembering.
func headersOfLabels(values []*config.VaryValue) []string {
	var headers []string
	seen := map[string]bool{}
	for _, value := range values {
		decisive := value.If.Headers()
		if decisive == nil {
			return nil
		}
		for _, name := range decisive {
			if name == "Cookie" {
				return nil
			}
			if !seen[name] {
				headers = append(headers, name)
			}
			seen[name] = true
		}
	}
	return headers
}

// labelOf remembers recent answers, because matching a user agent costs as much as the rest of a hit.
func labelOf(b *KeyBuilder, req *http.Request) string {
	text := ""
	for _, name := range b.LabelHeaders {
		values := req.Header[name]
		if len(values) == 1 {
			text += values[0]
		} else {
			text += "\r" + strings.Join(values, "\r")
		}
		text += "\n"
	}
	b.mu.Lock()
	label, known := b.labels[text]
	b.mu.Unlock()
	if known {
		return label
	}
	return b.matchLabel(req, text)
}

func (b *KeyBuilder) matchLabel(req *http.Request, text string) string {
	var words []string
	for _, value := range b.settings.VaryValues {
		if condition.Request(value.If, req) == condition.Yes {
			words = append(words, value.Value)
		}
	}
	label := strings.Join(words, "+")
	if text != "" && len(text) <= maxRememberedText {
		b.mu.Lock()
		if len(b.labels) >= maxRememberedLabels {
			b.labels = map[string]string{}
		}
		b.labels[text] = label
		b.mu.Unlock()
	}
	return label
}
