package httpx

import (
	"net/http"
	"regexp"
	"strings"
	"time"
)

// time.Parse forgives extra spaces and short numbers. HTTP does not, so the shape is checked first.
var (
	fixedDate   = regexp.MustCompile(`^[A-Z]{3}, \d\d [A-Z]{3} \d{4} \d\d:\d\d:\d\d GMT$`)
	rfc850Date  = regexp.MustCompile(`^[A-Z]{6,9}, \d\d-[A-Z]{3}-\d\d \d\d:\d\d:\d\d GMT$`)
	asctimeDate = regexp.MustCompile(`^[A-Z]{3} [A-Z]{3} [ \d]\d \d\d:\d\d:\d\d \d{4}$`)
)

const longestDate = len("Wednesday, 02-Jan-06 15:04:05 GMT")

// Date reads the three forms of RFC 9110, 5.6.7, in any case (RFC 9111, 4.2), as Unix milliseconds.
func Date(text string) (int64, bool) {
	if text == "" || len(text) > longestDate {
		return 0, false
	}
	upper := strings.ToUpper(text)
	layout := layoutOf(upper)
	if layout == "" {
		return 0, false
	}
	moment, err := time.Parse(layout, upper)
	if err != nil {
		return 0, false
	}
	return moment.UnixMilli(), true
}

func layoutOf(upper string) string {
	if fixedDate.MatchString(upper) {
		return http.TimeFormat
	}
	if rfc850Date.MatchString(upper) {
		return "Monday, 02-Jan-06 15:04:05 GMT"
	}
	if asctimeDate.MatchString(upper) {
		return time.ANSIC
	}
	return ""
}

// FormatDate writes Unix milliseconds as an HTTP date.
func FormatDate(millis int64) string {
	return time.UnixMilli(millis).UTC().Format(http.TimeFormat)
}
