package esi

import (
	"bytes"
	"compress/gzip"
	"fmt"
	"io"
)

// Decode returns the text of a fragment that its backend has encoded although it was asked not to, as one
// that keeps its files compressed does. coding is "" for none. The text may be as large as limit.
func Decode(body []byte, coding string, limit int64) ([]byte, error) {
	if coding == "" || len(body) == 0 {
		return body, nil
	}
	if coding != "gzip" {
		return nil, fmt.Errorf("the backend sent it in the coding %.40q, and only gzip can be decoded", coding)
	}
	var text []byte
	reader, err := gzip.NewReader(bytes.NewReader(body))
	if err == nil {
		text, err = io.ReadAll(io.LimitReader(reader, limit+1))
	}
	if err != nil {
		return nil, fmt.Errorf("its gzip is damaged: %w", err)
	}
	if int64(len(text)) > limit {
		return nil, errTooLarge
	}
	return text, nil
}
