package settings

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"unicode/utf16"
)

const maxFileSize = 1 << 20

var lineEnds = strings.NewReplacer("\r\n", "\n", "\r", "\n")

// readText reads a small text file as editors save it: UTF-8 or UTF-16, with or without a mark.
func readText(path string) (string, error) {
	// Opening a pipe would block Traefik's reload.
	info, err := os.Stat(path)
	if err != nil {
		return "", err
	}
	if !info.Mode().IsRegular() {
		return "", fmt.Errorf("%s is not a regular file", path)
	}
	file, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer func() { _ = file.Close() }()
	data, err := io.ReadAll(io.LimitReader(file, maxFileSize+1))
	if err != nil {
		return "", err
	}
	if len(data) > maxFileSize {
		return "", fmt.Errorf("%s is larger than the limit of 1 MiB", path)
	}
	text, err := decodeText(data)
	if err != nil {
		return "", fmt.Errorf("%s %w", path, err)
	}
	return text, nil
}

func decodeText(data []byte) (string, error) {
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

func splitLines(text string) []string {
	return strings.Split(lineEnds.Replace(text), "\n")
}
