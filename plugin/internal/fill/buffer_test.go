package fill

import (
	"bytes"
	"context"
	"errors"
	"math/rand"
	"sync"
	"testing"
)

func noise(size int) []byte {
	data := make([]byte, size)
	rand.New(rand.NewSource(int64(size))).Read(data)
	return data
}

func open(t *testing.T, b *Buffer, offset, length int64) *Stream {
	t.Helper()
	s, err := b.Open(context.Background(), offset, length)
	if err != nil {
		t.Fatal(err)
	}
	return s
}

func writeAll(t *testing.T, b *Buffer, body []byte) {
	t.Helper()
	random := rand.New(rand.NewSource(1))
	for rest := body; len(rest) > 0; {
		n := 1 + random.Intn(100000)
		if n > len(rest) {
			n = len(rest)
		}
		if err := Write(b, rest[:n]); err != nil {
			t.Fatal(err)
		}
		rest = rest[n:]
		if held := len(b.blocks) * blockSize; held > Window+blockSize {
			t.Fatalf("the buffer holds %d bytes", held)
		}
	}
	if !Seal(b) {
		t.Fatal("the body is not whole")
	}
	Release(b)
}

func TestReadersOfAnUnspooledBodyGetTheirRanges(t *testing.T) {
	body, random := noise(5*Window+17), rand.New(rand.NewSource(2))
	b := NewBuffer(-1, 0)
	var readers sync.WaitGroup
	read := func(s *Stream, want []byte) {
		defer readers.Done()
		if got, err := ReadAll(s, -1, 1<<30); err != nil || !bytes.Equal(got, want) {
			t.Errorf("got %d bytes and %v, want %d", len(got), err, len(want))
		}
	}
	readers.Add(9)
	go read(open(t, b, 0, -1), body)
	for i := 0; i < 8; i++ {
		offset := random.Intn(len(body))
		length := 1 + random.Intn(len(body)-offset)
		go read(open(t, b, int64(offset), int64(length)), body[offset:offset+length])
	}
	writeAll(t, b, body)
	readers.Wait()
	if _, err := b.Open(context.Background(), 0, -1); !errors.Is(err, ErrBehind) {
		t.Errorf("a latecomer gets %v", err)
	}
}

func TestIdleReaderDoesNotHoldUpASpooledBody(t *testing.T) {
	body := noise(4 * Window)
	b := NewBuffer(int64(len(body)), 0)
	var spool []byte
	b.StartSpool(func(offset, length int64) (*Stream, error) {
		return StreamOf(body[offset : offset+length]), nil
	})
	idle, spooled := open(t, b, 0, -1), make(chan struct{})
	go func() {
		defer close(spooled)
		for chunk, err := Unspooled(b, 0); err == nil; chunk, err = Unspooled(b, int64(len(spool))) {
			spool = append(spool, chunk...)
			Spooled(b, int64(len(spool)))
		}
	}()
	writeAll(t, b, body)
	<-spooled
	if !bytes.Equal(spool, body) {
		t.Errorf("the spool has %d bytes", len(spool))
	}
	if got, err := ReadAll(idle, -1, 1<<30); err != nil || !bytes.Equal(got, body) {
		t.Errorf("got %d bytes and %v", len(got), err)
	}
}

func TestLastByteWaitsForRelease(t *testing.T) {
	b := NewBuffer(5, 5)
	s := open(t, b, 0, -1)
	if Write(b, []byte("hello")) != nil || !Seal(b) {
		t.Fatal("the body is not whole")
	}
	first, _ := s.Next()
	Release(b)
	if last, _ := s.Next(); string(first) != "hell" || string(last) != "o" || string(Bytes(b)) != "hello" {
		t.Errorf("read %q, then %q", first, last)
	}
}

func TestBodyOfAnotherLengthIsBroken(t *testing.T) {
	for _, text := range []string{"hell", "hello!"} {
		b := NewBuffer(5, 10)
		s := open(t, b, 0, -1)
		_ = Write(b, []byte(text))
		whole := Seal(b)
		Release(b)
		if _, err := ReadAll(s, -1, 10); whole || !errors.Is(err, ErrBroken) || Bytes(b) != nil {
			t.Errorf("%q: whole %t, and its reader gets %v", text, whole, err)
		}
	}
}
