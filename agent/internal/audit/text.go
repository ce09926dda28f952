// Package audit looks for a person's text in stored responses, however a page spells it.
package audit

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/cases"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/unicode/norm"
)

const (
	maxTexts    = 32
	maxTextSize = 256
	// maxNesting covers JSON in a URL in an HTML attribute in JSON.
	maxNesting = 4
	windowSize = 256 << 10
	// overlap holds the longest text with each of its bytes escaped at every level.
	overlap = maxTextSize * 128
)

// Texts is what an audit looks for.
type Texts struct {
	given     []string
	spellings [][]string // for each given text
}

// NewTexts checks the texts and prepares them.
func NewTexts(given []string) (*Texts, error) {
	if len(given) == 0 || len(given) > maxTexts {
		return nil, fmt.Errorf("give 1 to %d texts to look for", maxTexts)
	}
	t := &Texts{given: given}
	for _, text := range given {
		switch {
		case len(text) > maxTextSize:
			return nil, fmt.Errorf("a text can have %d bytes at most", maxTextSize)
		case !utf8.ValidString(text):
			return nil, errors.New("a text must be UTF-8")
		case strings.TrimSpace(fold([]byte(text))) == "":
			return nil, errors.New("a text must not be empty")
		}
		var spellings []string
		for _, reading := range readings([]byte(text)) {
			if reading = strings.TrimSpace(reading); reading != "" {
				spellings = append(spellings, reading)
			}
		}
		t.spellings = append(t.spellings, spellings)
	}
	return t, nil
}

// In returns the texts that a stream holds. After an error it returns those found until then.
func (t *Texts) In(source io.Reader) ([]string, error) {
	var found []string
	var window bytes.Buffer
	for {
		_, err := io.CopyN(&window, source, windowSize)
		found = t.addFrom(found, window.Bytes())
		if errors.Is(err, io.EOF) || len(found) == len(t.given) {
			return found, nil
		}
		if err != nil {
			return found, err
		}
		window.Next(window.Len() - overlap)
	}
}

func (t *Texts) addFrom(found []string, data []byte) []string {
	for _, reading := range readings(data) {
		holds := func(spelling string) bool { return strings.Contains(reading, spelling) }
		for i, text := range t.given {
			if !slices.Contains(found, text) && slices.ContainsFunc(t.spellings[i], holds) {
				found = append(found, text)
			}
		}
	}
	return found
}

// readings returns the data folded as it stands, and again after each level of escapes is undone.
func readings(data []byte) []string {
	all := []string{fold(data)}
	for range maxNesting {
		plainer := unescape(data)
		if bytes.Equal(plainer, data) {
			break
		}
		data = plainer
		all = append(all, fold(data))
	}
	return all
}

// fold removes the differences that a reader would not count: case, composed accents, the kind of
// apostrophe, and the kind and amount of space. A form writes a space as "+".
func fold(data []byte) string {
	plain := make([]byte, 0, len(data))
	for len(data) > 0 {
		r, size := utf8.DecodeRune(data)
		if r == utf8.RuneError && size == 1 {
			r = charmap.Windows1252.DecodeByte(data[0])
		}
		data = data[size:]
		switch {
		case r == '+' || unicode.IsSpace(r):
			if !bytes.HasSuffix(plain, []byte{' '}) {
				plain = append(plain, ' ')
			}
		case r == '’':
			plain = append(plain, '\'')
		case r != '\uFEFF':
			plain = utf8.AppendRune(plain, r)
		}
	}
	return string(norm.NFC.Bytes(cases.Fold().Bytes(plain)))
}
