package fill

import (
	"bytes"
	"compress/gzip"
	"slices"
	"testing"
)

func packed(body []byte) []byte {
	var out bytes.Buffer
	packer := gzip.NewWriter(&out)
	_, _ = packer.Write(body)
	_ = packer.Close()
	return out.Bytes()
}

func decoded(stream []byte) ([]byte, error) {
	var got []byte
	d := NewDecoder(func(data []byte) error {
		got = append(got, data...)
		return nil
	})
	_ = d.Write(stream)
	err := d.Close()
	return got, err
}

func TestDecoderTakesWhatBrowsersTake(t *testing.T) {
	body := noise(100000)
	whole := packed(body)
	for name, c := range map[string]struct{ stream, want []byte }{
		"whole":       {whole, body},
		"padded":      {slices.Concat(whole, bytes.Repeat([]byte("<!-- padding -->"), 1000)), body},
		"no checksum": {whole[:len(whole)-8], body},
		"two members": {slices.Concat(whole, whole), slices.Concat(body, body)},
		"empty":       {},
	} {
		if got, err := decoded(c.stream); err != nil || !bytes.Equal(got, c.want) {
			t.Errorf("%s: %d bytes, %v", name, len(got), err)
		}
	}
}

func TestDecoderRefusesContentThatIsNotWhole(t *testing.T) {
	whole := packed(noise(100000))
	damaged := slices.Clone(whole)
	damaged[len(damaged)/2]++
	for name, stream := range map[string][]byte{
		"cut in the content": whole[:len(whole)-9], "cut in the header": whole[:5], "damaged": damaged, "not gzip": []byte("plain text here"),
	} {
		if got, err := decoded(stream); err == nil {
			t.Errorf("%s: %d bytes and no error", name, len(got))
		}
	}
}

func FuzzDecoder(f *testing.F) {
	f.Add([]byte("page"), []byte("\x1f\x8b"))
	f.Fuzz(func(t *testing.T, body, after []byte) {
		if got, _ := decoded(slices.Concat(packed(body), after)); !bytes.HasPrefix(got, body) {
			t.Fatalf("%q before %q gave %q", body, after, got)
		}
	})
}
