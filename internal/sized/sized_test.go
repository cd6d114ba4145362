package sized

import (
	"errors"
	"io"
	"math"
	"strings"
	"testing"
	"testing/iotest"
)

func TestMemoryFollowsWhatArrives(t *testing.T) {
	for _, sent := range []int{0, 1, Free - 1, Free, Free + 1, 1 << 20} {
		text := strings.Repeat("x", sent)
		b, err := Append(nil, strings.NewReader(text), math.MaxInt)
		if string(b) != text || !errors.Is(err, io.ErrUnexpectedEOF) || cap(b) > max(Free, 3*sent) {
			t.Errorf("of %d bytes, %d are in a buffer of %d: %v", sent, len(b), cap(b), err)
		}
	}
}

func TestAppendTakesNoMoreThanItIsTold(t *testing.T) {
	text := strings.Repeat("0123456789", Free)
	r := strings.NewReader(text + "next")
	b, err := Append([]byte("first"), iotest.HalfReader(r), len(text))
	if string(b) != "first"+text || err != nil || r.Len() != len("next") {
		t.Errorf("got %d bytes and %v, and %d are left", len(b), err, r.Len())
	}
	if _, err := Append(nil, iotest.ErrReader(iotest.ErrTimeout), 1); !errors.Is(err, iotest.ErrTimeout) {
		t.Errorf("got %v, want the reader's error", err)
	}
}

func TestABufferWithRoomIsKept(t *testing.T) {
	text, b, r := strings.Repeat("x", 1<<20), make([]byte, 0, 1<<20), new(strings.Reader)
	if n := testing.AllocsPerRun(10, func() {
		r.Reset(text)
		b, _ = Append(b[:0], r, len(text))
	}); n != 0 || len(b) != len(text) {
		t.Errorf("%d bytes took %v allocations", len(b), n)
	}
}
