package audit

import (
	"bytes"
	"html"
	"strconv"
	"strings"
	"unicode/utf16"
	"unicode/utf8"
)

// maxEntity is the length of HTML's longest character reference.
const maxEntity = len("&CounterClockwiseContourIntegral;")

// unescape undoes one level of URL, HTML, JSON and JavaScript escapes wherever they stand. The standard
// decoders want a whole, valid value of their own kind, and a page is a mixture cut at any byte.
func unescape(data []byte) []byte {
	plain := make([]byte, 0, len(data))
	for {
		at := bytes.IndexAny(data, `%&\`)
		if at < 0 {
			return append(plain, data...)
		}
		text, size := readEscape(data[at:])
		plain = append(append(plain, data[:at]...), text...)
		data = data[at+size:]
	}
}

// readEscape returns the meaning and the length of the escape that data starts with.
func readEscape(data []byte) (text string, size int) {
	switch data[0] {
	case '%':
		if value, ok := hexAfter(data, "%", 2); ok {
			return string([]byte{byte(value)}), 3
		}
	case '&':
		name, _, closed := bytes.Cut(data[1:min(len(data), maxEntity)], []byte(";"))
		if closed && !bytes.ContainsAny(name, `%&\ `) {
			return html.UnescapeString(string(data[:len(name)+2])), len(name) + 2
		}
	case '\\':
		return readBackslash(data)
	}
	return string(data[:1]), 1
}

func readBackslash(data []byte) (text string, size int) {
	if first, ok := hexAfter(data, `\u`, 4); ok {
		second, _ := hexAfter(data[6:], `\u`, 4)
		if pair := utf16.DecodeRune(first, second); pair != utf8.RuneError {
			return string(pair), 12
		}
		return string(first), 6
	}
	if value, ok := hexAfter(data, `\x`, 2); ok {
		return string(value), 4
	}
	if len(data) > 1 && strings.IndexByte(`\/"'`, data[1]) >= 0 {
		return string(data[1:2]), 2
	}
	if len(data) > 1 && strings.IndexByte("nrt", data[1]) >= 0 {
		return " ", 2
	}
	return `\`, 1
}

func hexAfter(data []byte, prefix string, digits int) (rune, bool) {
	rest, ok := bytes.CutPrefix(data, []byte(prefix))
	if !ok || len(rest) < digits {
		return 0, false
	}
	value, err := strconv.ParseUint(string(rest[:digits]), 16, 16)
	return rune(value), err == nil
}
