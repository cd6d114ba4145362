package ports

import (
	"errors"
	"io"
	"net"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/synctest"

	"herdfs/internal/bubble"
)

func TestNoSettingTakesMoreThanItsShare(t *testing.T) {
	var was syscall.Rlimit
	if err := syscall.Getrlimit(syscall.RLIMIT_NOFILE, &was); err != nil {
		t.Fatal(err)
	}
	if err := syscall.Setrlimit(syscall.RLIMIT_NOFILE, &syscall.Rlimit{Cur: 200, Max: was.Max}); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = syscall.Setrlimit(syscall.RLIMIT_NOFILE, &was) })
	for setting, want := range map[int]int{0: 100, 7: 7, 4096: 100} {
		if got := NamenodeRPC.Bound(setting); got != want {
			t.Errorf("a setting of %d allows %d, want %d", setting, got, want)
		}
	}
}

func TestSharesOfCommonLimits(t *testing.T) {
	for files, want := range map[int][4]int{
		1024: {512, 256, 128, 128}, 4096: {2048, 1024, 512, 512}, 8192: {5120, 2048, 1024, 1024}, 65536: {55296, 16384, 8192, 8192},
	} {
		if got := [4]int{NamenodeRPC.of(files), DataTransfer.of(files), DatanodeIPC.of(files), HTTP.of(files)}; got != want {
			t.Errorf("the shares of %d are %v, want %v", files, got, want)
		}
	}
}

func TestADoorServesThenRefusesThenCloses(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		var refused atomic.Int64
		hold := func(conn net.Conn) { _, _ = io.Copy(io.Discard, conn) }
		d := &Door{Limit: 2, Serve: hold, Refuse: func(conn net.Conn) { refused.Add(1); hold(conn) }}
		var running sync.WaitGroup
		knock := func() (net.Conn, bool) {
			near, far := net.Pipe()
			t.Cleanup(func() { _ = near.Close() })
			defer synctest.Wait()
			return near, d.Let(far, running.Go)
		}
		first, _ := knock()
		for range 1 + Margin {
			knock()
		}
		last, served := knock()
		if _, err := last.Read(make([]byte, 1)); served || !errors.Is(err, io.EOF) || d.Open() != 2 || refused.Load() != Margin {
			t.Errorf("%d are served and %d refused, and the last got %v", d.Open(), refused.Load(), err)
		}
		_ = first.Close()
		synctest.Wait()
		if _, served := knock(); !served {
			t.Error("those being refused have kept a newcomer from a free place")
		}
	})
}
