package request

import (
	"sort"
	"strings"
)

// MaxDimensions caps the headers and cookies that one URL varies on.
const MaxDimensions = 32

// Spec says how the variants of one key are told apart, beyond the configured cookies and labels.
// It never changes. A nil Spec adds nothing.
//
// Its text is a sorted list of words, one a line: "h:Name", "c:name", "private", "no-vary", "static" and "guests".
type Spec struct {
	Text       string
	Private    bool     // some entries belong to one client
	ReadsLogin bool     // Variants also looks at what HasLogin does
	Inputs     []string // the request headers that Variants reads for it

	headers []string
	cookies *names // nil if there are none
	noVary  bool   // some entries ignore cookies and labels
	guests  bool   // some entries are for plain guests alone
	static  bool   // some entries ignore the vary cookies

	// Each variant's hash covers these, so that it cannot be mistaken for one of another Spec.
	headerWords string
	cookieWords string
}

// ParseSpec reads the text of a Spec. It skips words that it does not know.
func ParseSpec(text string) *Spec {
	if text == "" {
		return nil
	}
	if text == staticOnly.Text {
		return staticOnly
	}
	return parseWords(text)
}

var staticOnly = &Spec{Text: "static", static: true}

func parseWords(text string) *Spec {
	s := &Spec{Text: text}
	var cookies []string
	for _, word := range strings.Split(text, "\n") {
		s.Private = s.Private || word == "private"
		s.static = s.static || word == "static"
		s.guests = s.guests || word == "guests"
		s.noVary = s.noVary || word == "no-vary"
		if strings.HasPrefix(word, "h:") {
			s.headers = append(s.headers, word[2:])
		}
		if strings.HasPrefix(word, "c:") {
			cookies = append(cookies, word[2:])
		}
	}
	s.headerWords = strings.Join(s.headers, "\n")
	if len(cookies) > 0 {
		s.cookies = newNames(cookies)
		s.cookieWords = strings.Join(cookies, "\n")
	}
	s.Inputs = append([]string{}, s.headers...)
	s.ReadsLogin = s.Private || s.guests
	if s.ReadsLogin || s.cookies != nil {
		s.Inputs = append(s.Inputs, "Cookie")
	}
	return s
}

// SpecText returns the text of a Spec that may be nil.
func SpecText(s *Spec) string {
	if s == nil {
		return ""
	}
	return s.Text
}

// Variance is what one response says about its own variant.
type Variance struct {
	Headers []string
	Cookies []string
	Private bool
	NoVary  bool
	Static  bool   // visitors with vary cookies get it too
	Guests  bool   // only plain guests get it
	Label   string // files the response under this label instead of the request's
}

// Widen returns the Spec that covers both a key's known variants and a new response. Responses of
// one URL often disagree (Vary: Origin only when asked with an Origin), so no dimension is forgotten
// until the cap is reached. It reports false if the response alone is past the cap.
func Widen(known *Spec, v *Variance) (*Spec, bool) {
	if known == nil && len(v.Headers)+len(v.Cookies) == 0 && !v.Private && !v.NoVary && !v.Static && !v.Guests {
		return nil, true
	}
	wider, fits := widen(known, v)
	return wider, fits
}

func widen(known *Spec, v *Variance) (*Spec, bool) {
	declared := v.words()
	if len(v.Headers)+len(v.Cookies) > MaxDimensions {
		return nil, false
	}
	if known == nil {
		return ParseSpec(joinWords(declared)), true
	}
	text := joinWords(append(strings.Split(known.Text, "\n"), declared...))
	if text == known.Text {
		return known, true
	}
	if strings.Count(text, "\n") > MaxDimensions+1 {
		text = joinWords(declared)
	}
	return ParseSpec(text), true
}

func (v *Variance) words() []string {
	var words []string
	for _, name := range v.Headers {
		words = append(words, "h:"+name)
	}
	for _, name := range v.Cookies {
		words = append(words, "c:"+name)
	}
	if v.Private {
		words = append(words, "private")
	}
	if v.NoVary {
		words = append(words, "no-vary")
	}
	if v.Static {
		words = append(words, "static")
	}
	if v.Guests {
		words = append(words, "guests")
	}
	return words
}

func joinWords(words []string) string {
	sort.Strings(words)
	var distinct []string
	for i, word := range words {
		if i == 0 || word != words[i-1] {
			distinct = append(distinct, word)
		}
	}
	return strings.Join(distinct, "\n")
}
