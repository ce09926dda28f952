package fetch

import (
	"net/http"
	"strings"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/config"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/httpx"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/policy"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/request"
)

// keepVaryCookies takes from a LiteSpeed plugin's public fragment the lines that end one of varyCookies. Such a plugin
// says with its own cookie when a visitor has changed variant. The application underneath may not have worked out
// the visitor's variant for a fragment: Magento then ends X-Magento-Vary, and the next page sets it again. Each
// response would so move its visitor to another variant, and none could be stored.
func keepVaryCookies(r *request.Request, header http.Header) {
	lines := header["Set-Cookie"]
	if !r.Include || lines == nil || !strings.Contains(httpx.Join(header[policy.LiteSpeedControl]), "public") {
		return
	}
	var kept []string
	for _, line := range lines {
		pair, _, _ := strings.Cut(line, ";")
		varies := httpx.HasCookie(pair, r.Reader.Settings.VaryCookies) && !httpx.HasCookie(pair, config.PluginVaryCookies())
		if !varies || httpx.CookiesAfter(pair, []string{line}, "") != "" {
			kept = append(kept, line)
		}
	}
	if kept == nil {
		delete(header, "Set-Cookie")
	} else {
		header["Set-Cookie"] = kept
	}
}
