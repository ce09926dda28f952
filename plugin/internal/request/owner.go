package request

import (
	"net/http"
	"strings"
)

// ClientOf names the owner of private entries, for purges. It is empty for a visitor who cannot be
// told from others: addresses are shared, and so is _lscache_vary.
func ClientOf(v *Visitor) string {
	if v.Cookies == "" {
		return ""
	}
	h := hashesOf(v.builder, v.Cookies)
	if h.session != "" || h.kept == "" {
		return withCredentials(v, h.session)
	}
	if h.kept == h.varied {
		return ""
	}
	return withCredentials(v, Hash(h.kept+v.builder.settings.ClientIP(v.req)))
}

// withCredentials keeps apart two users who share a browser's cookies but not their login.
func withCredentials(v *Visitor, client string) string {
	if credentials := v.req.Header["Authorization"]; credentials != nil && client != "" {
		return Hash(client + strings.Join(credentials, "\n"))
	}
	return client
}

// SessionOf returns the hash of the visitor's session cookies, or "".
func SessionOf(v *Visitor) string {
	if v.Cookies == "" {
		return ""
	}
	return hashesOf(v.builder, v.Cookies).session
}

// ownerLines starts the variant of a private entry; it is empty for a visitor without a client.
// Unless a session vouches for the visitor, the client is only a guess, so all else that could tell
// two people apart counts too.
func ownerLines(v *Visitor) string {
	client := ClientOf(v)
	if client == "" {
		return ""
	}
	h, more := hashesOf(v.builder, v.Cookies), loginOf(v.req)
	if !h.vouched {
		more += personalHeaders(v.req.Header)
		if h.session != "" && h.kept != h.session {
			more += "\n" + h.kept
		}
		if h.session != "" && !h.secret {
			more += "\n" + v.builder.settings.ClientIP(v.req)
		}
	}
	if more == "" {
		return "\np" + client
	}
	return "\np" + client + "\nu" + Hash(more)
}

// HasLogin reports whether the connection, or an earlier middleware, has named a user outside the headers.
func HasLogin(req *http.Request) bool {
	return req.URL.User != nil || (req.TLS != nil && len(req.TLS.PeerCertificates) > 0)
}

func loginOf(req *http.Request) string {
	if !HasLogin(req) {
		return ""
	}
	return "user " + req.URL.User.String() + "\n" + certificateOf(req)
}

func certificateOf(req *http.Request) string {
	if req.TLS == nil || len(req.TLS.PeerCertificates) == 0 {
		return ""
	}
	return Hash(string(req.TLS.PeerCertificates[0].Raw))
}

// IsAnonymous reports whether nothing in a request could name its sender.
func IsAnonymous(req *http.Request) bool {
	return len(req.Header["Cookie"])+len(req.Header["Authorization"]) == 0 && !HasLogin(req) && personalHeaders(req.Header) == ""
}
