package policy

// A stored entry is judged again when the settings change, and by the same Decide. For that it keeps
// notes on what Decide has read of the exchange and the stored header does not show.

import (
	"net/http"
	"net/url"
	"regexp"
	"strconv"
	"strings"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/condition"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/httpx"
)

// The names of the notes. Stored entries have them, so they must not change.
const (
	noteAge           = "t" // in milliseconds, on arrival
	noteCookies       = "c" // the names of the request's cookies, each followed by =
	noteAuthorization = "a"
	noteSetCookie     = "s"
	noteAPIKey        = "k"
	noteConstant      = "n" // the cookies that it set were the same for every new visitor
	noteUndated       = "u" // a rule has made up Last-Modified
	noteLiteSpeed     = "l"
	noteBackend       = "b"
	noteSurrogate     = "g"

	unknownCookies = "?"
	maxCookieNames = 256
)

var cookieValue = regexp.MustCompile(`=[^;]*`)

// Notes returns the notes on an exchange whose response is stored. They hold no value of the request's.
func Notes(x *Exchange, bornAt int64) string {
	notes := url.Values{noteLiteSpeed: x.Header[LiteSpeedControl], noteBackend: x.Header[backendControlField], noteSurrogate: x.Header["Surrogate-Control"]}
	text := noteAge + "=" + strconv.FormatInt(x.RespondedAt-bornAt, 10)
	if lines := x.Request.Header["Cookie"]; lines != nil {
		notes[noteCookies] = []string{cookieNames(strings.Join(lines, ";"))}
	}
	if x.Request.Header["Authorization"] != nil {
		text += "&" + noteAuthorization
	}
	if x.Header["Set-Cookie"] != nil {
		text += "&" + noteSetCookie
	}
	if x.Credentials {
		text += "&" + noteAPIKey
	}
	if x.ConstantCookies {
		text += "&" + noteConstant
	}
	if x.Rule != nil && x.Rule.LastModified && len(x.Header["Last-Modified"]) == 0 {
		text += "&" + noteUndated
	}
	return text + "&" + notes.Encode()
}

// RenewedNotes is Notes for an entry that a 304 has confirmed. The 304 need not set the cookies that the body came with.
func RenewedNotes(x *Exchange, bornAt int64, earlier string) string {
	text := Notes(x, bornAt)
	for _, note := range []string{"&" + noteSetCookie + "&", "&" + noteConstant + "&"} {
		if x.Header["Set-Cookie"] == nil && strings.Contains(earlier, note) {
			text += note
		}
	}
	return text
}

// cookieNames gives up on a cookie without =, which may be all value.
func cookieNames(header string) string {
	names := cookieValue.ReplaceAllLiteralString(header, "=")
	if len(names) > maxCookieNames || strings.Count(names, "=") != strings.Count(names, ";")+1 {
		return unknownCookies
	}
	return strings.ReplaceAll(names, "; ", ";")
}

// Recall completes an exchange that has a stored header and a request without headers. It returns the
// same for conditions, or nil if the notes cannot be read.
func Recall(x *Exchange, text string, bornAt int64) *condition.Past {
	notes, err := url.ParseQuery(text)
	age := httpx.Number(notes.Get(noteAge))
	if err != nil || age < 0 {
		return nil
	}
	x.RequestedAt = bornAt // which stands in for the Age field
	x.RespondedAt = bornAt + age
	x.Credentials = notes[noteAPIKey] != nil
	x.ConstantCookies = notes[noteConstant] != nil && x.Settings.Sharing.GuestsOnly
	restore(x.Request.Header, "Cookie", notes[noteCookies])
	restore(x.Request.Header, "Authorization", anyValue(notes[noteAuthorization]))
	restore(x.Header, liteSpeedCookie, x.Header["Set-Cookie"])
	restore(x.Header, "Set-Cookie", anyValue(notes[noteSetCookie]))
	restore(x.Header, LiteSpeedControl, notes[noteLiteSpeed])
	restore(x.Header, backendControlField, notes[noteBackend])
	restore(x.Header, "Surrogate-Control", notes[noteSurrogate])
	if notes[noteUndated] != nil {
		delete(x.Header, "Last-Modified")
	}
	return &condition.Past{
		Request: x.Request, CookiesUnknown: notes.Get(noteCookies) == unknownCookies, Status: x.Status, Header: x.Header,
		Altered: func(name string) bool { return altered(x.Header, name) },
	}
}

func anyValue(note []string) []string {
	if note == nil {
		return nil
	}
	return []string{"?"}
}

func restore(header http.Header, name string, lines []string) {
	if lines == nil {
		delete(header, name)
	} else {
		header[name] = lines
	}
}

// altered reports a field that a recalled header may not have as the backend sent it.
func altered(header http.Header, name string) bool {
	switch name {
	case LiteSpeedControl:
		return false
	case "Set-Cookie", liteSpeedCookie, "Surrogate-Control":
		return header[name] != nil
	case "Cache-Control":
		return KeptFromBrowsers(header)
	case "Vary", "Content-Encoding", "Content-Range", "Date":
		return true
	}
	withheld := append(append([]string{}, controlOf(header["Cache-Control"]).withheld...), controlOf(header["Cdn-Cache-Control"]).withheld...)
	return neverStored[name] || tagFields[name] || strings.HasPrefix(name, liteSpeedPrefix) ||
		strings.Contains(strings.ToLower(strings.Join(withheld, ",")), strings.ToLower(name))
}

// KeptFromBrowsers reports whether browserNoStore has replaced a response's Cache-Control.
func KeptFromBrowsers(header http.Header) bool {
	return header[backendControlField] != nil
}
