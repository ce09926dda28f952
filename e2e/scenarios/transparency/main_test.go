// Package transparency holds two rules: nothing outside the key shapes a shared response, and what is
// not cached looks as if there were no cache.
package transparency

import (
	"net/http"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
)

const (
	aMinute = "Cache-Control: max-age=60"
	tagV1   = `ETag: "v1"`

	// The password of both is "pw".
	ann = "Authorization: Basic YW5uOnB3"
	bob = "Authorization: Basic Ym9iOnB3"
)

func TestMain(m *testing.M) { harness.Main(m) }

// echo answers with what a function reads from the request.
func echo(read func(*http.Request) string, headers ...string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) { harness.Write(w, http.StatusOK, read(r), headers...) }
}

func header(name string) func(*http.Request) string {
	return func(r *http.Request) string { return r.Header.Get(name) }
}

func uri(r *http.Request) string { return r.RequestURI }

// login is a basicAuth that leaves the backend only the user's name.
func login(field string) harness.Option {
	const hash = ":{SHA}GpHWL3ymc5liWkNopqtdSjuqYHM="
	return harness.Neighbour("login", harness.Config{"basicAuth": harness.Config{
		"users": []string{"ann" + hash, "bob" + hash}, "removeHeader": true, "headerField": field,
	}})
}
