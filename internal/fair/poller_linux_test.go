package fair

import (
	"os"
	"runtime"
	"sync/atomic"
	"testing"
)

// With one processor that never rests, only a poll can have woken the reader.
func TestAPollerWaitsForAPoll(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	p := newPoller()
	defer p.close()
	r, w, err := os.Pipe()
	if err != nil {
		t.Fatal(err)
	}
	defer w.Close() //nolint:errcheck // Nothing is buffered.
	var read atomic.Int32
	go func() {
		defer r.Close() //nolint:errcheck // It is only read.
		for _, err := r.Read([]byte{0}); err == nil; _, err = r.Read([]byte{0}) {
			read.Add(1)
		}
	}()
	for sent := range int32(100) {
		if _, err := w.WriteString("x"); err != nil {
			t.Fatal(err)
		}
		// The reader may be woken along with the poller, and run after it.
		for waits := 0; read.Load() <= sent; waits++ {
			if p.await(); waits == 10 {
				t.Fatalf("byte %d is unread after ten waits", sent)
			}
		}
	}
}
