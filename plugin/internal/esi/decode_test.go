package esi

import (
	"bytes"
	"compress/gzip"
	"strings"
	"testing"
)

func TestDecode(t *testing.T) {
	packed := new(bytes.Buffer)
	writer := gzip.NewWriter(packed)
	_, _ = writer.Write([]byte("fragment"))
	_ = writer.Close()
	whole := packed.Bytes()
	for _, c := range []struct {
		body         []byte
		coding, want string
		limit        int64
	}{
		{whole, "gzip", "fragment", 8},
		{[]byte("fragment"), "", "fragment", 8},
		{whole, "gzip", "esi.maxSize", 7},
		{whole[:len(whole)-1], "gzip", "damaged", 100},
		{[]byte("plain"), "gzip", "damaged", 100},
		{whole, "br", "only gzip", 100},
	} {
		text, err := Decode(c.body, c.coding, c.limit)
		if err == nil && string(text) != c.want || err != nil && (text != nil || !strings.Contains(err.Error(), c.want)) {
			t.Errorf("want %q, got %q and %v", c.want, text, err)
		}
	}
}
