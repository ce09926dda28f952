package fill

import (
	"bytes"
	"errors"
	"io"
	"sync/atomic"
	"testing"
)

func reads(t *testing.T, who string, s *Stream, want []byte) {
	t.Helper()
	if got, err := ReadAll(s, -1, 1<<30); err != nil || !bytes.Equal(got, want) {
		t.Errorf("%s got %d bytes and %v, want %d", who, len(got), err, len(want))
	}
}

// outrun writes a body that one reader takes at once. The other, which it returns, has read nothing.
func outrun(t *testing.T, body []byte) *Stream {
	b := NewBuffer(-1, 0)
	slow, fast, done := open(t, b, 0, -1), open(t, b, 0, -1), make(chan struct{})
	go func() {
		defer close(done)
		reads(t, "the fast reader", fast, body)
	}()
	writeAll(t, b, body)
	<-done
	return slow
}

// exhaust uses up a budget for the rest of a test, which must give back all that it takes.
func exhaust(t *testing.T, used *int64, limit int64) {
	before := atomic.AddInt64(used, limit)
	t.Cleanup(func() {
		if after := atomic.AddInt64(used, -limit) + limit; after != before {
			t.Errorf("%d bytes are still counted", after-before)
		}
	})
}

func TestSlowReaderNeitherPacesAnotherNorIsCut(t *testing.T) {
	exhaust(t, spilled, 0)
	exhaust(t, parked, 0)
	body := noise(5*Window + 17)
	reads(t, "the slow reader", outrun(t, body), body)
}

func TestSlowReaderIsCutWhenTheSpillsAreFull(t *testing.T) {
	exhaust(t, spilled, maxSpilled-Window)
	if _, err := ReadAll(outrun(t, noise(5*Window)), -1, 1<<30); !errors.Is(err, ErrBehind) {
		t.Errorf("the slow reader gets %v", err)
	}
}

func TestLoneReaderPacesTheBackend(t *testing.T) {
	b := NewBuffer(-1, 0)
	defer open(t, b, 0, -1).Close()
	_ = Write(b, noise(Window))
	b.impatient = true
	if mayMoveOn(b) {
		t.Error("the window leaves its only reader")
	}
}

func TestPausedReadersHoldLittleOnceTheBudgetIsUsed(t *testing.T) {
	exhaust(t, parked, maxParked)
	body := noise(Window)
	b := NewBuffer(Window, Window)
	paused := open(t, b, 0, -1)
	writeAll(t, b, body)
	if held := b.size - b.base; held > narrowWindow {
		t.Errorf("the buffer holds %d bytes", held)
	}
	reads(t, "the paused reader", paused, body)
}

func TestOutgrownIsAnnouncedBeforeTheWriterWaits(t *testing.T) {
	body := noise(3 * Window)
	b := NewBuffer(-1, Window)
	paused, done := open(t, b, 0, -1), make(chan struct{})
	b.OnOutgrown = func() {
		go func() {
			defer close(done)
			reads(t, "the paused reader", paused, body)
		}()
	}
	writeAll(t, b, body)
	<-done
}

func TestReaderBehindASpoolGoesOnAfterABrokenRead(t *testing.T) {
	body := noise(4 * Window)
	b := NewBuffer(int64(len(body)), 0)
	b.StartSpool(func(offset, _ int64) (*Stream, error) {
		return Prepend(body[offset:offset+1000], FailedStream(io.ErrUnexpectedEOF)), nil
	})
	Spooled(b, int64(len(body)))
	slow := open(t, b, 0, -1)
	writeAll(t, b, body)
	reads(t, "the slow reader", slow, body)
}

func TestHeldBodyComesFromMemoryThenAFileAndElseMustBeRead(t *testing.T) {
	body := noise(Window)
	hold := func() *Stream { return OpenHeld(Hold([][]byte{body[:5], {}, body[5:]}, Window)) }
	reads(t, "a client", hold(), body)
	exhaust(t, parked, maxParked)
	reads(t, "a client without memory", hold(), body)
	exhaust(t, spilled, maxSpilled)
	reads(t, "a client without a file", hold(), body)

	paused := &Held{parts: [][]byte{body}}
	lose(paused)
	if _, err := nextHeld(paused); !errors.Is(err, ErrBehind) || paused.parts != nil {
		t.Errorf("a client that has paused gets %v", err)
	}
}
