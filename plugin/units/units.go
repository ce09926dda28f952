// Package units reads sizes and durations as people type them. The plugin's settings and the
// agent's flags both use it, so that one spelling means one amount everywhere.
package units

import (
	"fmt"
	"math/big"
	"regexp"
	"strings"
	"time"
)

const (
	number    = `([0-9]+(?:\.[0-9]+)?|\.[0-9]+)`
	maxLength = 64
)

var (
	sizePattern     = regexp.MustCompile(`^` + number + ` ?(?:([kmgtp])i?)?(?:b|bytes?)?$`)
	durationPattern = regexp.MustCompile(`^(?:` + number + ` ?[a-zµ]+ ?)+$`)
	durationTerm    = regexp.MustCompile(number + ` ?([a-zµ]+)`)
	bareNumber      = regexp.MustCompile(`^` + number + `$`)
)

// ParseSize returns a number of bytes. Every unit is binary, so "1g", "1GB" and "1 GiB" are equal.
func ParseSize(text string) (int64, error) {
	plain, err := normalize(text)
	if err != nil {
		return 0, err
	}
	match := sizePattern.FindStringSubmatch(plain)
	if match == nil {
		return 0, fmt.Errorf("%q is not a size; write bytes, or a number with k, m, g or t, such as 64m or 1.5g", text)
	}
	unit := int64(1)
	if match[2] != "" {
		unit <<= uint(10 * (strings.Index("kmgtp", match[2]) + 1))
	}
	size := scale(match[1], unit)
	if !size.IsInt64() {
		return 0, fmt.Errorf("%q is too large", text)
	}
	return size.Int64(), nil
}

// ParseDuration reads "90" (seconds), "250ms", "1.5h", "1d12h" or "2 weeks".
func ParseDuration(text string) (time.Duration, error) {
	plain, err := normalize(text)
	if err != nil {
		return 0, err
	}
	if bareNumber.MatchString(plain) {
		plain += "s"
	}
	if !durationPattern.MatchString(plain) {
		return 0, notDuration(text)
	}
	total := new(big.Int)
	for _, term := range durationTerm.FindAllStringSubmatch(plain, -1) {
		unit := durationUnit(term[2])
		if unit == 0 {
			return 0, notDuration(text)
		}
		total.Add(total, scale(term[1], int64(unit)))
	}
	if !total.IsInt64() {
		return 0, fmt.Errorf("%q is too long; the limit is 292 years", text)
	}
	return time.Duration(total.Int64()), nil
}

func notDuration(text string) error {
	return fmt.Errorf("%q is not a duration; write seconds, or a number with ms, s, m, h, d or w, such as 90s or 1d", text)
}

func normalize(text string) (string, error) {
	if len(text) > maxLength {
		return "", fmt.Errorf("the value has %d bytes; the limit is %d", len(text), maxLength)
	}
	plain := strings.ToLower(strings.Join(strings.Fields(text), " "))
	if strings.HasPrefix(plain, "-") {
		return "", fmt.Errorf("must not be negative, got %q", text)
	}
	return plain, nil
}

// scale multiplies exactly and rounds down. A float would lose the last digits of large amounts.
func scale(decimal string, unit int64) *big.Int {
	whole, fraction, _ := strings.Cut(decimal, ".")
	amount, _ := new(big.Int).SetString(whole+fraction, 10)
	divisor, _ := new(big.Int).SetString("1"+strings.Repeat("0", len(fraction)), 10)
	amount.Mul(amount, big.NewInt(unit))
	return amount.Quo(amount, divisor)
}

func durationUnit(name string) time.Duration {
	switch name {
	case "ns":
		return time.Nanosecond
	case "us", "µs":
		return time.Microsecond
	case "ms", "msec", "millisecond", "milliseconds":
		return time.Millisecond
	case "s", "sec", "secs", "second", "seconds":
		return time.Second
	case "m", "min", "mins", "minute", "minutes":
		return time.Minute
	case "h", "hr", "hrs", "hour", "hours":
		return time.Hour
	case "d", "day", "days":
		return 24 * time.Hour
	case "w", "week", "weeks":
		return 7 * 24 * time.Hour
	case "y", "year", "years":
		return 365 * 24 * time.Hour
	}
	return 0
}
