package strangers

import (
	"fmt"
	"net/http"
	"strings"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
)

// pages has one path for each way in which the backend answers. All are public for ten minutes.
var pages = []string{"/litespeed", "/standard", "/validated", "/assembled", "/unshared", "/style.css", "/cookie", "/moved", "/missing"}

const standard = "Cache-Control: public, max-age=600"

// echo gives back all that it got in the body, and the marks in a header too, which a 304 can carry.
func echo(w http.ResponseWriter, r *http.Request) {
	var text strings.Builder
	fmt.Fprintln(&text, r.Method, r.RequestURI)
	_ = r.Header.Write(&text)
	body := text.String()
	found := strings.Join(marks.FindAllString(body, -1), "-")
	harness.SetHeaders(w, "X-Echo: -"+found)

	const fragments = `<esi:include src="/part"/><esi:include src="/part?everyone" cache-control="public,no-vary"/>`
	switch r.URL.Path {
	case "/standard":
		harness.Write(w, http.StatusOK, body, standard, "X-Magento-Tags: a")
	case "/validated", "/style.css":
		harness.SetHeaders(w, standard, `ETag: "1"`)
		if r.Header.Get("If-None-Match") == `"1"` {
			w.WriteHeader(http.StatusNotModified)
		} else if r.URL.Path == "/style.css" {
			harness.Write(w, http.StatusOK, body, "Content-Type: text/css")
		} else {
			harness.Write(w, http.StatusOK, body)
		}
	case "/assembled":
		inline := `<esi:inline name="/part?inline" cache-control="public,max-age=600">` + found + `</esi:inline><esi:include src="/part?inline"/>`
		harness.Write(w, http.StatusOK, body+inline+fragments, harness.Public+",esi=on")
	case "/unshared":
		// The page is each visitor's own, and its fragments are public all the same.
		harness.Write(w, http.StatusOK, body+fragments, harness.NoCache+",esi=on")
	case "/part":
		if r.URL.RawQuery == "everyone" {
			harness.Write(w, http.StatusOK, body, harness.Public+",no-vary")
		} else {
			harness.Write(w, http.StatusOK, body, harness.Public)
		}
	case "/cookie":
		harness.Write(w, http.StatusOK, body, harness.Public, "Set-Cookie: seen=1"+found)
	case "/moved":
		harness.Write(w, http.StatusMovedPermanently, body, harness.Public, "Location: /litespeed?"+r.URL.RawQuery)
	case "/missing":
		harness.Write(w, http.StatusNotFound, body, harness.Public)
	default:
		harness.Write(w, http.StatusOK, body, harness.Public)
	}
}

// gateCookie is the one from which forwardAuth makes a header.
const gateCookie = "gate"

// gate is forwardAuth's server. It lets everybody in, and names the visitor in a header. With a name for guests, they
// have that header too, so that only its value tells them from members.
func gate(header, guest string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if cookie, err := r.Cookie(gateCookie); err == nil {
			w.Header().Set(header, cookie.Value)
		} else if guest != "" {
			w.Header().Set(header, guest)
		}
	}
}
