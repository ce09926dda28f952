package httpx

import (
	"math"
	"math/rand"
	"net/http"
	"reflect"
	"strconv"
	"strings"
	"testing"
	"time"
)

func TestList(t *testing.T) {
	cases := map[string]string{
		``:                        ``,
		` a ,, b,`:                `a|b`,
		`a="x, y", b`:             `a="x, y"|b`,
		`a="x\", y", b`:           `a="x\", y"|b`,
		`a="never closed, secret`: `a="never closed|secret`,
		"\xff, \"\xfe,\"":         "\xff|\"\xfe,\"",
	}
	for text, want := range cases {
		if got := strings.Join(List(text), "|"); got != want {
			t.Errorf("List(%q) = %q, want %q", text, got, want)
		}
	}
}

func TestListRecoversQuotedArguments(t *testing.T) {
	random := rand.New(rand.NewSource(1))
	const alphabet = `ab ,;="\`
	for round := 0; round < 500; round++ {
		var members, want, got []string
		for n := 1 + random.Intn(4); n > 0; n-- {
			argument := ""
			for i := random.Intn(6); i > 0; i-- {
				at := random.Intn(len(alphabet))
				argument += alphabet[at : at+1]
			}
			want = append(want, "name", argument)
			members = append(members, "Name="+strconv.Quote(argument))
		}
		text := strings.Join(members, " ,\t")
		for _, member := range List(text) {
			name, argument := Pair(member)
			got = append(got, name, argument)
		}
		if !reflect.DeepEqual(got, want) {
			t.Fatalf("%s gave %q, want %q", text, got, want)
		}
	}
}

func TestNumbers(t *testing.T) {
	for text, want := range map[string]int64{
		"0": 0, "007": 7, "99999999999999999999": math.MaxInt64,
		"": -1, "-1": -1, "+1": -1, "1.0": -1, "1 1": -1, "1_0": -1, "0x1": -1,
	} {
		if got := Number(text); got != want {
			t.Errorf("Number(%q) = %d, want %d", text, got, want)
		}
	}
	if got := Millis("99999999999999999999"); got != MaxSeconds*1000 {
		t.Errorf("a huge number of seconds gave %d ms", got)
	}
}

func TestDateReadsEveryFormInAnyCase(t *testing.T) {
	random := rand.New(rand.NewSource(2))
	for round := 0; round < 200; round++ {
		moment := time.Unix(random.Int63n(3e9), 0).UTC()
		for _, layout := range []string{http.TimeFormat, "Monday, 02-Jan-06 15:04:05 GMT", time.ANSIC} {
			text := moment.Format(layout)
			if round%2 == 0 {
				text = strings.ToLower(text)
			}
			if got, ok := Date(text); !ok || got != moment.UnixMilli() {
				t.Fatalf("Date(%q) = %d, %v", text, got, ok)
			}
		}
	}
}

func TestDateRefusesNearMisses(t *testing.T) {
	for _, text := range []string{
		"", "0", "-1", "Mon, 05 Mar 2040 10:00:00 UTC", "Mon, 05 Mar 2040 10:00:00 +0000",
		"Mon,  5 Mar 2040 10:00:00 GMT", "Mon, 05  Mar 2040 1:00:00 GMT", "Mon, 31 Feb 2040 10:00:00 GMT",
		"Mon, 05 Mar 40 10:00:00 GMT", "Xyz, 05 Mar 2040 10:00:00 GMT",
	} {
		if _, ok := Date(text); ok {
			t.Errorf("Date(%q) passed", text)
		}
	}
}

func FuzzList(f *testing.F) {
	f.Add(`a="x, y", b="\"", "`)
	f.Fuzz(func(t *testing.T, text string) {
		separators := strings.NewReplacer(",", "", " ", "", "\t", "")
		if got := separators.Replace(strings.Join(List(text), "")); got != separators.Replace(text) {
			t.Fatalf("List(%q) lost or made up bytes: %q", text, got)
		}
	})
}

func FuzzDate(f *testing.F) {
	f.Add("Mon, 05 Mar 2040 10:00:00 GMT")
	f.Add("Mon Mar  5 10:00:00 2040")
	f.Fuzz(func(t *testing.T, text string) {
		if millis, ok := Date(text); ok {
			if again, _ := Date(FormatDate(millis)); again != millis {
				t.Fatalf("%q was read as %d, then as %d", text, millis, again)
			}
		}
	})
}
