package host

import (
	"io"
	"net/http"
)

type forwardAuthConfig struct {
	Address             string
	AuthResponseHeaders []string
}

// wrap asks another server about each request. As in Traefik, the named headers of a 2xx answer replace
// the visitor's own, and any other answer goes to the visitor.
func (c *forwardAuthConfig) wrap(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		answer, err := c.ask(r)
		if err != nil {
			http.Error(w, err.Error(), http.StatusInternalServerError)
			return
		}
		body, _ := io.ReadAll(answer.Body)
		_ = answer.Body.Close()
		if answer.StatusCode/100 != 2 {
			w.WriteHeader(answer.StatusCode)
			_, _ = w.Write(body)
			return
		}
		for _, name := range c.AuthResponseHeaders {
			r.Header.Del(name)
			for _, value := range answer.Header.Values(name) {
				r.Header.Add(name, value)
			}
		}
		next.ServeHTTP(w, r)
	})
}

func (c *forwardAuthConfig) ask(r *http.Request) (*http.Response, error) {
	question, err := http.NewRequestWithContext(r.Context(), http.MethodGet, c.Address, http.NoBody)
	if err != nil {
		return nil, err
	}
	question.Header = r.Header.Clone()
	return http.DefaultTransport.RoundTrip(question)
}
