package shops

import (
	"bytes"
	"compress/gzip"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
)

// step is one request of a visitor, with the calls of the application that it caused.
type step struct {
	Who     string   `json:"who"`
	Browser int      `json:"browser,omitempty"` // tells apart visitors of one name
	Request string   `json:"request"`           // method and URI
	Headers []string `json:"headers,omitempty"`
	Calls   []*call  `json:"calls,omitempty"`
	Status  int      `json:"status"`
	Hit     bool     `json:"hit,omitempty"`
	Again   bool     `json:"again,omitempty"` // a customer's second view, which must be a hit
	Words   []string `json:"words,omitempty"` // what the visitor saw
}

// call is an answer of the application. Its body keeps only the ESI tags and the words that a walk watches.
type call struct {
	Request  string `json:"request"`
	Fragment bool   `json:"fragment,omitempty"`
	AsGuest  bool   `json:"asGuest,omitempty"` // the page again, in the background and without the visitor's session
	// Cookies names those that the application got. The answer stands for no request with others.
	Cookies []string `json:"cookies"`
	Purges  []*step  `json:"purges,omitempty"` // what the application sent to the cache before it answered
	Status  int      `json:"status"`
	Headers []string `json:"headers,omitempty"`
	Body    string   `json:"body,omitempty"`
}

// people are the visitors who have something that only they may see. An account's first word is its surname.
var people = map[string][]string{
	"alice":     {"Aldersmith", "alice@example.com", "Paidtext"},
	"bob":       {"Birchwhistle", "bob@example.com"},
	"carol":     {"Cloverfield", "carol@example.com"},
	"dave":      {"dave@example.com"},
	"reader":    {"Lockedtext"},
	"buyer":     {`edd-cart-item-title">Ebook`},
	"consenter": {"cookies-accepted"},
	"rater":     {"<strong>rated</strong>"},
	"voter":     {"You Have Voted For This Choice"},
	"collector": {"link-style exists"},
	"comparer":  {`preview-bar" class="shown`},
	"stroller":  {`<span class="product-title">Bag`},
}

// word matches what a walk watches: what belongs to one of the people, the text of an edit, a stock, the count
// of a cart, a price in euros, the name of a store view, or a link to log out.
var word = func() string {
	expression := `Edited\d+|\d+ in stock|data-stock="\d+"|cart-products-count">\(\d+\)|\d+ item\(s\)|"(?:items|summary)_count":\d+|` +
		`\d+\.\d\d€|€\d+\.\d\d|of Secondview|/user/logout`
	for _, text := range privateWords() {
		expression += "|" + strings.ReplaceAll(regexp.QuoteMeta(text), "@", "(?:@|%40)")
	}
	return expression
}()

func privateWords() []string { return slices.Concat(slices.Collect(maps.Values(people))...) }

var (
	words      = regexp.MustCompile(word)
	kept       = regexp.MustCompile(`</?esi:[^>]*>|woocommerce-no-js|"is_logged":true|quantity_wanted&quot;:0|` + word)
	keptHeader = regexp.MustCompile(`(?i)litespeed|cookie|nonce|token|magento-tags|^(cache-control|content-type|etag|last-modified|vary|location|content-security-policy)$`)
	secret     = regexp.MustCompile(`[\w%.-]{40,}`)
	// A recording must not age, and a date in 1970 removes a cookie.
	expiry = regexp.MustCompile(`(?i); expires=[^;]* 2\d{3} [^;]*`)
)

func wordsOf(body string) []string {
	found := words.FindAllString(body, -1)
	slices.Sort(found)
	return slices.Compact(found)
}

// linesOf returns the headers that matter to a cache, with long secrets cut short but still distinct.
func linesOf(header http.Header, wanted *regexp.Regexp) []string {
	var lines []string
	for name, values := range header {
		for _, value := range values {
			if strings.Contains(name, "Cookie") || strings.Contains(name, "Token") {
				value = shortened(expiry.ReplaceAllString(value, ""))
			}
			if wanted.MatchString(name) {
				lines = append(lines, name+": "+value)
			}
		}
	}
	slices.SortStableFunc(lines, func(a, b string) int { return strings.Compare(a[:strings.Index(a, ":")], b[:strings.Index(b, ":")]) })
	return lines
}

// cookieNames is never nil, since that stands for a recording that does not have them.
func cookieNames(r *http.Request) []string {
	names := []string{}
	for pair := range strings.SplitSeq(r.Header.Get("Cookie"), ";") {
		if name, _, _ := strings.Cut(strings.TrimSpace(pair), "="); name != "" {
			names = append(names, name)
		}
	}
	slices.Sort(names)
	return names
}

func shortened(cookies string) string {
	pairs := strings.Split(cookies, ";")
	for i, pair := range pairs {
		name := strings.Index(pair, "=") + 1
		pairs[i] = pair[:name] + secret.ReplaceAllStringFunc(pair[name:], func(value string) string {
			return fmt.Sprintf("%.6x", sha256.Sum256([]byte(value)))
		})
	}
	return strings.Join(pairs, ";")
}

// recordingOf names a file with one step a line, which zcat shows.
func recordingOf(name string) string { return filepath.Join("testdata", name+".jsonl.gz") }

func save(t *testing.T, name string, steps []*step) {
	t.Helper()
	var text bytes.Buffer
	zipped := gzip.NewWriter(&text)
	encoder := json.NewEncoder(zipped)
	encoder.SetEscapeHTML(false)
	for _, s := range steps {
		harness.Must(t, encoder.Encode(s))
	}
	harness.Must(t, zipped.Close())
	harness.Must(t, os.WriteFile(recordingOf(name), text.Bytes(), 0o644))
}

func load(t *testing.T, name string) []*step {
	t.Helper()
	file, err := os.Open(recordingOf(name))
	harness.Must(t, err)
	defer file.Close()
	text, err := gzip.NewReader(file)
	harness.Must(t, err)
	var steps []*step
	for decoder := json.NewDecoder(text); decoder.More(); {
		steps = append(steps, &step{})
		harness.Must(t, decoder.Decode(steps[len(steps)-1]))
	}
	return steps
}

// checkPrivacy fails if a visitor saw another's data. The shop's owner may.
func checkPrivacy(t *testing.T, s *step, seen []string) {
	t.Helper()
	for name, data := range people {
		for _, word := range seen {
			if s.Who != name && s.Who != "admin" && slices.Contains(data, strings.ReplaceAll(word, "%40", "@")) {
				t.Errorf("%s saw %s in %s", s.Who, word, s.Request)
			}
		}
	}
}

// audit fails unless the cache holds shared entries, and none of the people is in them.
func audit(t *testing.T, s *harness.Scenario) {
	t.Helper()
	args := []string{"audit", "--json", "--agent", s.Agent.Address}
	for _, text := range privateWords() {
		args = append(args, "--text", text)
	}
	var report struct{ Searched int }
	// A find does not end the walk, which may have more to show.
	output, err := exec.CommandContext(t.Context(), s.Agent.Program, args...).Output()
	if err != nil {
		t.Errorf("the audit ended with %v: %s", err, strings.Join(strings.Fields(string(output)), " "))
	}
	harness.Must(t, json.Unmarshal(output, &report))
	if report.Searched == 0 {
		t.Error("the audit had no entry to search")
	}
}
