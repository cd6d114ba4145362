package measure

import (
	"testing"
	"time"
)

func TestParseMachine(t *testing.T) {
	got, err := parseMachine("cpu  1 2 3 400 50 6 7 0 0 0\ncpu0 1 1 1 1 1\n", "   1  2  3  4  5  6  7  8  9  1500  11 12\n")
	if want := (Machine{Idle: 4500 * time.Millisecond, DiskBusy: 1500 * time.Millisecond, DiskBytes: 5120}); err != nil || got != want {
		t.Errorf("got %+v, %v; want %+v", got, err, want)
	}
}
