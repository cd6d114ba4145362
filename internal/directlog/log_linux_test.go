package directlog

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"golang.org/x/sys/unix"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func openOver(t *testing.T, old []byte) *Log {
	name := filepath.Join(t.TempDir(), "log")
	check(t, os.WriteFile(name, old, 0o600))
	l, err := Open(name)
	if errors.Is(err, errors.ErrUnsupported) {
		t.Skip(err)
	}
	check(t, err)
	t.Cleanup(func() { check(t, l.Close()) })
	return l
}

func TestASyncedLogIsInItsFile(t *testing.T) {
	const oldByte = 0xee
	for name, test := range map[string]struct {
		old     int
		noQueue bool
	}{
		"a new file":               {},
		"an old file":              {old: 8 << 20},
		"one of no round length":   {old: 3*blockSize + 17},
		"with no asynchronous I/O": {old: growthStep, noQueue: true},
	} {
		t.Run(name, func(t *testing.T) {
			l := openOver(t, bytes.Repeat([]byte{oldByte}, test.old))
			if test.noQueue && l.queue != nil {
				l.queue.release()
				l.queue = nil
			}
			var want []byte
			source := rand.NewChaCha8([32]byte{})
			for _, size := range []int{1, 0, blockSize - 1, blockSize, 1, 700, growthStep, 5, bufferSize, 2*bufferSize + 3, 9} {
				record := make([]byte, size)
				_, _ = source.Read(record)
				for _, part := range [][]byte{record[:size/3], record[size/3:]} {
					if n, err := l.Write(part); n != len(part) || err != nil {
						t.Fatalf("wrote %d of %d bytes: %v", n, len(part), err)
					}
				}
				check(t, l.Sync())

				got, err := os.ReadFile(l.file.Name())
				check(t, err)
				want = append(want, record...)
				rest, found := bytes.CutPrefix(got, want)
				if rest = bytes.TrimLeft(rest, "\x00"); !found || bytes.Count(rest, []byte{oldByte}) != len(rest) {
					t.Fatalf("after %d bytes the file is not the log, then zeros, then old bytes", len(want))
				}
			}
		})
	}
}

// No test can cut the power, and it is these flags that make a write survive that.
func TestEachWriteIsDurable(t *testing.T) {
	const want = unix.O_DIRECT | unix.O_DSYNC
	flags, err := unix.FcntlInt(openOver(t, nil).file.Fd(), unix.F_GETFL, 0)
	if flags&want != want || err != nil {
		t.Errorf("the file's flags are %#o, %v", flags, err)
	}
}

func TestAWriteThatFailsIsReported(t *testing.T) {
	l := openOver(t, nil)
	readOnly, err := os.Open(l.file.Name())
	check(t, err)
	check(t, l.file.Close())
	l.file = readOnly
	_, err = l.Write([]byte("record"))
	check(t, err)
	if err := l.Sync(); !errors.Is(err, unix.EBADF) {
		t.Errorf("the sync gave %v", err)
	}
}

func TestOpenNeedsTheFile(t *testing.T) {
	if _, err := Open(filepath.Join(t.TempDir(), "missing")); !errors.Is(err, os.ErrNotExist) {
		t.Errorf("got %v", err)
	}
}

func TestLogsTakeTurnsWithAQueue(t *testing.T) {
	first := takeQueue()
	if first == nil {
		t.Skip("the kernel gives no queue")
	}
	first.release()
	if second := openOver(t, nil).queue; second != first {
		t.Error("a queue was made while another was spare")
	}
}

func TestOnlyALoneCallerHoldsAThread(t *testing.T) {
	l := openOver(t, make([]byte, growthStep))
	if l.queue == nil {
		t.Skip("the kernel gives no queue")
	}
	for i, size := range slices.Concat(slices.Repeat([]int{loneBytes}, loneSyncs+2), []int{loneBytes + 1, 1}) {
		l.queue.request = request{}
		_, err := l.Write(make([]byte, size))
		check(t, errors.Join(err, l.Sync()))
		if queued, want := l.queue.request != (request{}), i < loneSyncs || i >= loneSyncs+2; queued != want {
			t.Errorf("sync %d, of %d bytes, went to the queue: %v, want %v", i, size, queued, want)
		}
	}
}
