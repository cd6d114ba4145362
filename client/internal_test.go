package client

import (
	"context"
	"errors"
	"math"
	"net"
	"sync/atomic"
	"testing"
	"time"

	"herdfs/hadooprpc"
	"herdfs/internal/bubble"
	"herdfs/internal/failover"
)

func TestLeaseIsRenewedOnlyWhileFilesAreOpen(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		var renewals atomic.Int32
		var failing atomic.Bool
		l := newLease(func() error {
			if renewals.Add(1); failing.Load() {
				return net.ErrClosed
			}
			return nil
		})
		wantAfter := func(d time.Duration, want int32) {
			t.Helper()
			time.Sleep(d)
			if got := renewals.Swap(0); got != want {
				t.Errorf("%d renewals in %v, want %d", got, d, want)
			}
		}
		ctx, abort := context.WithCancelCause(t.Context())
		wantAfter(time.Hour, 0)
		first, second := l.hold(abort), l.hold(abort)
		wantAfter(61*time.Second, 2)
		first()
		failing.Store(true)
		wantAfter(time.Minute, 7) // at 90 s, and then every 5 s
		failing.Store(false)
		second()
		wantAfter(time.Hour, 0)
		l.hold(abort)
		wantAfter(31*time.Second, 1)
		l.close()
		wantAfter(time.Hour, 0)
		if !errors.Is(context.Cause(ctx), net.ErrClosed) {
			t.Error("closing left a writer running")
		}
	})
}

func TestCloseWaitsForReplication(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		namenodes := failover.New([]string{"unused:1"}, failover.Policy{}, hadooprpc.ClientOptions{})
		defer namenodes.Close()
		f := &openFile{client: &Client{t.Context(), &session{namenodes: namenodes}}}
		putOff := func(times int) error {
			return f.awaitReports(func() (bool, error) {
				if times--; times >= 0 {
					return false, ErrReplicating
				}
				return true, nil
			})
		}
		if err := putOff(20); err != nil {
			t.Error(err)
		}
		if err := putOff(math.MaxInt); !IsErrReplicating(err) {
			t.Errorf("a close that never completes gave %v", err)
		}
	})
}

func TestALowLimitIsForgotten(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		for told, want := range map[uint32][2]int64{0: {-1, assumedLimit}, 100: {100, assumedLimit}, math.MaxUint32: {maxLimit, maxLimit}} {
			var s smallFiles
			s.learn(told)
			first := s.limit()
			time.Sleep(lowLimitLife + time.Second)
			if got := [2]int64{first, s.limit()}; got != want {
				t.Errorf("told %d: the limits now and later are %v, want %v", told, got, want)
			}
		}
	})
}
