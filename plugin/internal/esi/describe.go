package esi

import (
	"bytes"
	"context"
	"errors"
	"net/http"
	"regexp"
	"strconv"
	"strings"
)

var (
	lifetimePattern = regexp.MustCompile(`(?i)\b(max-age|s-maxage)="?(\d+)"?`)
	unsharedPattern = regexp.MustCompile(`(?i)\b(?:private|no-cache|no-store)\b`)

	// templateOnly describes the template's bytes, not the assembled page's.
	templateOnly = map[string]bool{
		"Etag": true, "Last-Modified": true, "Accept-Ranges": true, "Content-Length": true, "Content-Encoding": true,
		"Content-Md5": true, "Digest": true, "Content-Digest": true, "Repr-Digest": true, "Surrogate-Control": true,
		"Set-Cookie": true, // the assembly has collected these
	}

	// sharedLifetimes can each make a cache in front of Traefik keep a page, whatever Cache-Control says.
	sharedLifetimes = []string{"Expires", "Cdn-Cache-Control", "Cloudflare-Cdn-Cache-Control", "Edge-Control", "X-Accel-Expires"}
)

// DropTemplateFields removes, in place, what describes a template's bytes and not the assembled page's.
func DropTemplateFields(header http.Header) {
	for name := range templateOnly {
		if name != "Set-Cookie" {
			delete(header, name)
		}
	}
}

// Describe returns the header and the body of the page that Run or Join assembled. The body is valid
// until Close. If it is nil, Parts has it.
func Describe(a *Assembly) (http.Header, []byte) {
	header := http.Header{}
	for name, values := range a.page.Header {
		if !templateOnly[name] {
			header[name] = values
		}
	}
	if a.setCookies != nil {
		sendCookies(a, header)
	}
	// No cache further on may hold the page longer, or for more people, than any of its parts allows.
	if a.private || a.incomplete {
		forbidSharing(a, header)
	} else if len(header["Cache-Control"])+len(header["Expires"])+len(header["Cdn-Cache-Control"]) > 0 {
		limitSharing(a, header)
	}
	if a.Settings.Compress {
		addVary(header, "Accept-Encoding")
	}
	if a.gzip {
		encode(a, header)
	}
	if a.lends || a.out.Len() > maxWhole {
		header["Content-Length"] = []string{strconv.Itoa(setAside(a))}
		return header, nil
	}
	body := a.out.Bytes()
	// A HEAD that the backend answered itself brings no template, so the length is unknown.
	if a.written > 0 || a.Request.Method != http.MethodHead {
		header["Content-Length"] = []string{strconv.Itoa(len(body))}
	}
	if body == nil {
		body = []byte{}
	}
	return header, body
}

func encode(a *Assembly, header http.Header) {
	if a.lends {
		header["Content-Encoding"] = []string{"gzip"}
	} else if a.out.Len() >= minDeflated {
		header["Content-Encoding"] = []string{"gzip"}
		plain := a.out
		a.out = buffers.Get().(*bytes.Buffer)
		writeGzip(a.out, plain.Bytes(), a.spans)
		release(plain)
	}
}

// Failure returns the status and header that replace a page which could not be assembled.
func Failure(a *Assembly, cause error) (int, http.Header) {
	header := http.Header{}
	if a.setCookies != nil {
		sendCookies(a, header)
	}
	if errors.Is(cause, context.DeadlineExceeded) {
		return http.StatusGatewayTimeout, header
	}
	return http.StatusBadGateway, header
}

func sendCookies(a *Assembly, header http.Header) {
	header["Set-Cookie"] = a.setCookies
	// The template's own lifetime was not chosen with a fragment's cookie in mind.
	if len(a.setCookies) > len(a.page.Header["Set-Cookie"]) {
		a.private = true
	}
}

func limitSharing(a *Assembly, header http.Header) {
	pageControl := strings.Join(header["Cache-Control"], ", ")
	for _, part := range a.public {
		control := strings.Join(part["Cache-Control"], ", ")
		if control != pageControl && control != "" {
			shortenLifetime(a, header, control)
		}
		for _, line := range part["Vary"] {
			if line != "Accept-Encoding" { // a fragment is never encoded
				addVary(header, line)
			}
		}
	}
}

func forbidSharing(a *Assembly, header http.Header) {
	control := "private, no-cache"
	if a.incomplete || strings.Contains(strings.Join(header["Cache-Control"], ","), "no-store") {
		control = "private, no-store"
	}
	header["Cache-Control"] = []string{control}
	dropSharedLifetimes(header)
}

func dropSharedLifetimes(header http.Header) {
	for _, name := range sharedLifetimes {
		delete(header, name)
	}
}

// shortenLifetime lowers the page's max-age and s-maxage to what a fragment's Cache-Control allows.
func shortenLifetime(a *Assembly, header http.Header, fragmentControl string) {
	control := strings.Join(header["Cache-Control"], ", ")
	if control == "" || unsharedPattern.MatchString(fragmentControl) {
		forbidSharing(a, header)
		return
	}
	limit := sharedSeconds(fragmentControl)
	if limit < 0 {
		return
	}
	for _, match := range lifetimePattern.FindAllStringSubmatch(control, -1) {
		if seconds, _ := strconv.Atoi(match[2]); seconds > limit {
			control = strings.Replace(control, match[0], match[1]+"="+strconv.Itoa(limit), 1)
		}
	}
	header["Cache-Control"] = []string{control}
	dropSharedLifetimes(header)
}

// sharedSeconds returns the lifetime that a Cache-Control gives a shared cache, or -1.
func sharedSeconds(control string) int {
	seconds := -1
	for _, match := range lifetimePattern.FindAllStringSubmatch(control, -1) {
		if seconds < 0 || strings.EqualFold(match[1], "s-maxage") {
			seconds, _ = strconv.Atoi(match[2])
		}
	}
	return seconds
}

func addVary(header http.Header, names string) {
	if lines := header["Vary"]; len(lines) == 0 {
		header["Vary"] = []string{names}
	} else if lines[0] != names {
		widenVary(header, lines, names)
	}
}

func widenVary(header http.Header, lines []string, names string) {
	present := "," + strings.ToLower(strings.ReplaceAll(strings.Join(lines, ","), " ", "")) + ","
	for _, name := range strings.Split(strings.ReplaceAll(names, " ", ""), ",") {
		if name != "" && !strings.Contains(present, ","+strings.ToLower(name)+",") {
			header.Add("Vary", name)
		}
	}
}
