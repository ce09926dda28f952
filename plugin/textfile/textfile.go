// Package textfile reads small files as editors save them: UTF-8 or UTF-16, with or without a mark.
// The plugin and the agent both read with it, so a file that suits one suits the other.
package textfile

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"regexp"
	"strings"
	"unicode/utf16"
)

const maxSize = 1 << 20

var (
	lineEnds     = strings.NewReplacer("\r\n", "\n", "\r", "\n")
	tokenPattern = regexp.MustCompile(`^[ -~]+$`)
)

// Read returns the text of a file of at most 1 MiB.
func Read(path string) (string, error) {
	file, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer func() { _ = file.Close() }()
	data, err := io.ReadAll(io.LimitReader(file, maxSize+1))
	if err != nil {
		return "", err
	}
	if len(data) > maxSize {
		return "", fmt.Errorf("%s is larger than the limit of 1 MiB", path)
	}
	text, err := Decode(data)
	if err != nil {
		return "", fmt.Errorf("%s %w", path, err)
	}
	return text, nil
}

// Decode returns the text of a file's content.
func Decode(data []byte) (string, error) {
	text := string(data)
	if len(data) >= 2 && len(data)%2 == 0 {
		if bytes.HasPrefix(data, []byte{0xfe, 0xff}) || data[0] == 0 {
			text = decodeUTF16(data, 0)
		} else if bytes.HasPrefix(data, []byte{0xff, 0xfe}) || data[1] == 0 {
			text = decodeUTF16(data, 1)
		}
	}
	if strings.Contains(text, "\x00") {
		return "", errors.New("is not text in UTF-8 or UTF-16")
	}
	return strings.TrimPrefix(text, "\ufeff"), nil
}

// decodeUTF16 takes the more significant byte of each pair from offset high, which is 0 or 1.
func decodeUTF16(data []byte, high int) string {
	codes := make([]uint16, len(data)/2)
	for i := range codes {
		codes[i] = uint16(data[2*i+high])<<8 | uint16(data[2*i+1-high])
	}
	return string(utf16.Decode(codes))
}

// Lines splits a text at any kind of line end.
func Lines(text string) []string {
	return strings.Split(lineEnds.Replace(text), "\n")
}

// Token returns the token that a text holds. Its errors never quote the text.
func Token(text string) (string, error) {
	token := strings.TrimSpace(strings.TrimPrefix(text, "\ufeff"))
	if token == "" {
		return "", errors.New("the token is empty")
	}
	if !tokenPattern.MatchString(token) {
		return "", errors.New("the token must be one line of printable ASCII")
	}
	return token, nil
}
