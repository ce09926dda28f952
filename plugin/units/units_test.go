package units

import (
	"math/rand"
	"strconv"
	"strings"
	"testing"
	"time"
)

func TestSizeSpellings(t *testing.T) {
	for text, want := range map[string]int64{
		"0": 0, "512": 512, "512b": 512, "10 bytes": 10, "64k": 64 << 10, "64KB": 64 << 10, " 64 m ": 64 << 20,
		"1G": 1 << 30, "1g": 1 << 30, "1GiB": 1 << 30, "1Gi": 1 << 30, "1\u00a0GB": 1 << 30, "1.5g": 3 << 29, ".5k": 512,
		"2t": 2 << 40, "9223372036854775807": 1<<63 - 1,
	} {
		if got, err := ParseSize(text); err != nil || got != want {
			t.Errorf("ParseSize(%q) = %d, %v; want %d", text, got, err, want)
		}
	}
}

func TestWrongSizesNameTheirCause(t *testing.T) {
	for text, want := range map[string]string{
		"": "not a size", "lots": "not a size", "1x": "not a size", "1,5g": "not a size", "1e3": "not a size", "1ib": "not a size",
		"-1": "negative", "8192p": "too large", strings.Repeat("9", 65): "limit is 64",
	} {
		if _, err := ParseSize(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("ParseSize(%q): %v; want an error with %q", text, err, want)
		}
	}
}

func TestDurationSpellings(t *testing.T) {
	for text, want := range map[string]time.Duration{
		"0": 0, "90": 90 * time.Second, "90s": 90 * time.Second, "90 S": 90 * time.Second, "0.25": 250 * time.Millisecond,
		"250ms": 250 * time.Millisecond, "1.5h": 90 * time.Minute, "1h 30m": 90 * time.Minute, "1d": 24 * time.Hour,
		"1d12h": 36 * time.Hour, "2 Weeks": 336 * time.Hour, "2147483647": 2147483647 * time.Second,
	} {
		if got, err := ParseDuration(text); err != nil || got != want {
			t.Errorf("ParseDuration(%q) = %v, %v; want %v", text, got, err, want)
		}
	}
}

func TestWrongDurationsNameTheirCause(t *testing.T) {
	for text, want := range map[string]string{
		"": "not a duration", "soon": "not a duration", "1h30": "not a duration", "1 month": "not a duration",
		"1,5h": "not a duration", "-5s": "negative", "300y": "too long",
	} {
		if _, err := ParseDuration(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("ParseDuration(%q): %v; want an error with %q", text, err, want)
		}
	}
}

func TestPrintedAmountsReadBack(t *testing.T) {
	random := rand.New(rand.NewSource(1))
	for i := 0; i < 2000; i++ {
		amount := random.Int63() >> uint(random.Intn(63))
		if got, err := ParseDuration(time.Duration(amount).String()); err != nil || int64(got) != amount {
			t.Fatalf("%v read back as %v, %v", time.Duration(amount), got, err)
		}
		if got, err := ParseSize(strconv.FormatInt(amount>>20, 10) + "m"); err != nil || got != amount>>20<<20 {
			t.Fatalf("%dm read back as %d, %v", amount>>20, got, err)
		}
	}
}

func FuzzAmounts(f *testing.F) {
	f.Add("1.5 GiB")
	f.Add("1d12h")
	f.Fuzz(func(t *testing.T, text string) {
		if size, err := ParseSize(text); err == nil && size < 0 {
			t.Errorf("ParseSize(%q) = %d", text, size)
		}
		if duration, err := ParseDuration(text); err == nil && duration < 0 {
			t.Errorf("ParseDuration(%q) = %v", text, duration)
		}
	})
}
