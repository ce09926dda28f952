package policy

import (
	"net/http"
	"strings"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/config"
)

// backendControlField holds the backend's Cache-Control while browsers get another. Its prefix keeps it from them.
const backendControlField = liteSpeedPrefix + "Backend-Control"

// browserControl starts what browsers get in its place. An entry stores this one.
const browserControl = "no-store, no-cache, must-revalidate, max-age=0"

// Translate does to a response's head, in place, what an application expects its Varnish file to do.
// It comes before all else that reads the head.
func Translate(s *config.Settings, req *http.Request, status int, header http.Header) {
	if s.ESI.If != nil && s.ESI.Enabled && s.ESI.If.Response(req, status, header) {
		header.Add("Surrogate-Control", `content="ESI/1.0"`)
	}
	if s.BrowserNoStore != nil && s.BrowserNoStore.Response(req, status, header) {
		keepFromBrowsers(header)
	}
}

func keepFromBrowsers(header http.Header) {
	c := controlOf(header["Cache-Control"])
	if c.private || c.noStore {
		return
	}
	header[backendControlField] = append([]string{""}, header["Cache-Control"]...)
	control := browserControl
	if c.noTransform {
		control += ", no-transform"
	}
	for _, name := range c.withheld {
		control += `, private="` + name + `"`
	}
	header["Cache-Control"] = []string{control}
}

// keepFromBrowsersAgain is for the header of an entry that a 304 has updated. The condition of
// browserNoStore may have looked at the status, or at a field that a 304 does not repeat.
func keepFromBrowsersAgain(stored, notModified, updated http.Header) {
	if strings.HasPrefix(stored.Get("Cache-Control"), browserControl) && notModified[backendControlField] == nil {
		keepFromBrowsers(updated)
	}
}

// backendControl returns Cache-Control as the backend sent it.
func backendControl(header http.Header) *control {
	if lines := header[backendControlField]; lines != nil {
		return controlOf(lines)
	}
	return controlOf(header["Cache-Control"])
}
