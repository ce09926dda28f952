package deliver

import (
	"net/http"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/request"
)

// AnswerCheck adds the cache's description of itself to a response that has yet to be written.
func AnswerCheck(rw http.ResponseWriter, facts string) {
	rw.Header()[request.CheckHeader] = []string{facts}
}
