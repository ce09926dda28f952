package condition

import (
	"errors"
	"fmt"
	"net/http"
	"net/netip"
	"regexp"
	"strconv"
	"strings"
)

// matcher describes one function of the syntax.
type matcher struct {
	name   string
	kind   int
	regexp bool // its value is a regular expression
	named  bool // it takes a name and perhaps a value; the others take values, any of which may match
}

var matchers = []matcher{
	{name: "Host", kind: kindHost},
	{name: "HostRegexp", kind: kindHost, regexp: true},
	{name: "Path", kind: kindPath},
	{name: "PathPrefix", kind: kindPathPrefix},
	{name: "PathRegexp", kind: kindPath, regexp: true},
	{name: "Method", kind: kindMethod},
	{name: "ClientIP", kind: kindClientIP},
	{name: "Header", kind: kindHeader, named: true},
	{name: "HeaderRegexp", kind: kindHeader, named: true, regexp: true},
	{name: "Query", kind: kindQuery, named: true},
	{name: "QueryRegexp", kind: kindQuery, named: true, regexp: true},
	{name: "Cookie", kind: kindCookie, named: true},
	{name: "CookieRegexp", kind: kindCookie, named: true, regexp: true},
	{name: "Status", kind: kindStatus},
	{name: "ResponseHeader", kind: kindResponseHeader, named: true},
	{name: "ResponseHeaderRegexp", kind: kindResponseHeader, named: true, regexp: true},
}

var (
	tokenPattern  = regexp.MustCompile("^[-!#$%&'*+.^_`|~0-9A-Za-z]+$")
	statusPattern = regexp.MustCompile(`^([1-9])(?:xx|([0-9]{2})(?: *- *([1-9][0-9]{2}))?)$`)
	hostPattern   = regexp.MustCompile(`^(?:[-_.0-9a-z]+|\[?[0-9a-f]*:[0-9a-f]*:[0-9a-f:.]*\]?)$`)
)

// IsToken reports whether text can be a method or a header name (RFC 9110, 5.6.2).
func IsToken(text string) bool {
	return tokenPattern.MatchString(text)
}

// ParseStatus reads "404", "4xx" or "400-404", and returns the lowest and the highest status.
func ParseStatus(text string) (int, int, error) {
	match := statusPattern.FindStringSubmatch(strings.ToLower(strings.TrimSpace(text)))
	if match == nil {
		return 0, 0, fmt.Errorf("%q is not a status; write 404, 4xx or 400-404", text)
	}
	low, _ := strconv.Atoi(match[1] + match[2])
	if match[2] == "" {
		return low * 100, low*100 + 99, nil
	}
	if match[3] == "" {
		return low, low, nil
	}
	high, _ := strconv.Atoi(match[3])
	if high < low {
		return 0, 0, fmt.Errorf("the range %q runs backwards", text)
	}
	return low, high, nil
}

// ParseNetwork reads an IPv4 or IPv6 address or CIDR. IPv4 written as IPv6 becomes IPv4.
func ParseNetwork(text string) (netip.Prefix, error) {
	host, length, hasLength := strings.Cut(strings.TrimSpace(text), "/")
	address, err := netip.ParseAddr(strings.Trim(host, "[]"))
	bits := address.BitLen()
	if err == nil && hasLength {
		bits, err = strconv.Atoi(length)
	}
	if address.Is4In6() {
		bits -= 96
	}
	network := netip.PrefixFrom(address.Unmap(), bits)
	if err != nil || !network.IsValid() {
		return network, fmt.Errorf("%q is not an IP address or a CIDR such as 10.0.0.0/8", text)
	}
	return network.Masked(), nil
}

func (t *test) setName(name string) error {
	if t.kind == kindHeader || t.kind == kindResponseHeader {
		return t.setHeaderName(name)
	}
	if name == "" || (t.kind == kindCookie && strings.ContainsAny(name, "=; \t")) {
		return fmt.Errorf("%q is not a name; a value goes in a second argument", name)
	}
	if t.kind == kindCookie {
		t.header = "Cookie"
	}
	for _, part := range strings.Split(name, "*") {
		if len(part) > len(t.name) {
			t.name = part
		}
	}
	return nil
}

func (t *test) setHeaderName(name string) error {
	if !IsToken(name) {
		return fmt.Errorf("%q is not a header name; a value goes in a second argument", name)
	}
	t.name = http.CanonicalHeaderKey(name)
	if t.kind == kindHeader {
		t.header = t.name
	}
	if t.header == "Host" {
		return errors.New("the host is not among a request's headers; use Host or HostRegexp")
	}
	return nil
}

func (t *test) setValue(value string, isRegexp bool) error {
	var err error
	t.value = value
	switch {
	case isRegexp:
		t.pattern, err = regexp.Compile(value)
	case t.kind == kindStatus:
		err = t.setStatus(value)
	case t.kind == kindClientIP:
		t.network, err = ParseNetwork(value)
	case t.kind == kindHost:
		t.value = strings.Trim(strings.ToLower(value), "[].")
		if !hostPattern.MatchString(strings.ToLower(value)) {
			err = fmt.Errorf("%q is not a host name; write it in ASCII and without a port, or use HostRegexp", value)
		}
	case t.kind == kindMethod:
		t.value = strings.ToUpper(value)
		if !IsToken(value) {
			err = fmt.Errorf("%q is not a method", value)
		}
	case t.kind == kindPath || t.kind == kindPathPrefix:
		if !strings.HasPrefix(value, "/") {
			err = fmt.Errorf("the path %q must start with /", value)
		}
	}
	return err
}

func (t *test) setStatus(text string) error {
	low, high, err := ParseStatus(text)
	t.lowStatus = low
	t.highStatus = high
	return err
}
