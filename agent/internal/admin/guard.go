package admin

import (
	"net"
	"net/http"
	"net/url"
	"strings"

	"google.golang.org/grpc/status"

	"github.com/traefik-lscache/traefik-lscache/agent/internal/access"
)

// Trusted Types make the browser refuse to parse a string as markup, whatever the scripts do.
const contentPolicy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"

// confine keeps other pages from framing, embedding or sniffing any response.
func confine(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		header := w.Header()
		header.Set("Content-Security-Policy", contentPolicy)
		header.Set("Cross-Origin-Resource-Policy", "same-origin")
		header.Set("X-Content-Type-Options", "nosniff")
		header.Set("X-Frame-Options", "DENY")
		header.Set("Referrer-Policy", "same-origin")
		header.Set("Cache-Control", "no-store")
		next.ServeHTTP(w, r)
	})
}

// guard stands before everything that reads or changes the cache.
//
// A page whose DNS name is rebound to this address passes every origin check. It cannot know the
// token, though, and without a token its name in Host gives it away.
func (s *Server) guard(next http.Handler) http.Handler {
	origins, tokens := http.NewCrossOriginProtection(), s.options.Limited.With(s.options.Token)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		grant, known := tokens.Find(r.Header.Get("Authorization"))
		denial := grant.Check(r.Pattern)
		switch {
		case s.options.Token == "" && !isLoopbackName(r.Host):
			http.Error(w, "without a token this listener answers only to localhost and loopback addresses; "+
				"set --admin-token to reach it by another name", http.StatusForbidden)
		case origins.Check(r) != nil:
			http.Error(w, "requests from other sites are refused", http.StatusForbidden)
		case !known:
			w.Header().Set("WWW-Authenticate", `Bearer realm="lscache"`)
			http.Error(w, "send the admin token as Authorization: Bearer TOKEN", http.StatusUnauthorized)
		case denial != nil:
			http.Error(w, status.Convert(denial).Message(), http.StatusForbidden)
		default:
			next.ServeHTTP(w, r.WithContext(access.NewContext(r.Context(), grant)))
		}
	})
}

func isLoopbackName(hostPort string) bool {
	host := strings.ToLower((&url.URL{Host: hostPort}).Hostname())
	return host == "localhost" || net.ParseIP(host).IsLoopback()
}
