package request

import (
	"math/rand"
	"net/url"
	"reflect"
	"strings"
	"testing"
)

func TestSortedKeepsTheOrderOfWhatMayBeOneName(t *testing.T) {
	for query, want := range map[string]string{
		"b=2&a=1&ab&a=0":       "a=1&a=0&ab&b=2",
		"b&a=2&%61=1&A=0":      "a=2&%61=1&A=0&b",
		"a_b=2&a.b=1":          "a_b=2&a.b=1",
		"f[size]=1&f[color]=2": "f[color]=2&f[size]=1",
		"b&a[]=1&a[0]=2&a=3":   "a[]=1&a[0]=2&a=3&b",
		"z%26=1&&a":            "&a&z%26=1",
	} {
		if got := sortedQuery("/p?" + query); got != "/p?"+want {
			t.Errorf("%s became %s", query, got)
		}
	}
}

func checkSorted(t *testing.T, query string) {
	t.Helper()
	sorted := sortedQuery("/?" + query)
	before, _ := url.ParseQuery(query)
	after, _ := url.ParseQuery(sorted[2:])
	if !reflect.DeepEqual(before, after) || len(sorted) != len(query)+2 || sortedQuery(sorted) != sorted {
		t.Fatalf("%q became %q", query, sorted)
	}
}

func TestSortedKeepsTheMeaning(t *testing.T) {
	random, parts := rand.New(rand.NewSource(1)), strings.Fields("a b %61 = 1 2 & & & [] % + %00 é")
	for round := 0; round < 500; round++ {
		query := ""
		for n := random.Intn(20); n > 0; n-- {
			query += parts[random.Intn(len(parts))]
		}
		checkSorted(t, query)
	}
}

func FuzzSorted(f *testing.F) {
	f.Add("b=2&a[]=1&%61=3")
	f.Fuzz(checkSorted)
}
