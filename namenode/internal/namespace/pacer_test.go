package namespace

import (
	"context"
	"errors"
	"testing"
	"time"

	"herdfs/internal/bubble"
	"herdfs/namenode/internal/members"
)

// paced has a pacer run waves of 1 ms for a minute, beside clients that make so
// many calls and creates a second. Each step does one unit of work.
func paced(t *testing.T, calls, created int64, peersBusy bool) (waves, work int) {
	bubble.Test(t, func(t *testing.T) {
		start := time.Now()
		p := newPacer(func() members.Traffic {
			ms := time.Since(start).Milliseconds()
			return members.Traffic{Calls: calls * ms / 1000, Created: created * ms / 1000, PeersBusy: peersBusy}
		})
		for time.Since(start) < time.Minute {
			size, err := p.begin(t.Context())
			if err != nil {
				t.Fatal(err)
			}
			time.Sleep(time.Millisecond)
			p.end(size.width)
			waves, work = waves+1, work+size.width
		}
	})
	return waves / 60, work / 60
}

func TestPace(t *testing.T) {
	for name, test := range map[string]struct {
		calls, created int64
		peersBusy      bool
		waves, work    [2]int // the least and most, each second
	}{
		"idle":                   {0, 0, false, [2]int{990, 1000}, [2]int{31_800, 32_000}},
		"beside readers":         {50_000, 0, false, [2]int{125, 125}, [2]int{1000, 1001}},
		"beside a few creates":   {2000, 50, false, [2]int{125, 125}, [2]int{1000, 1001}},
		"beside many":            {20_000, 10_000, false, [2]int{990, 1000}, [2]int{19_900, 20_100}},
		"beside others' readers": {0, 0, true, [2]int{125, 125}, [2]int{1000, 1001}},
		"beside others' creates": {0, 3000, true, [2]int{100, 1000}, [2]int{5900, 6100}},
	} {
		waves, work := paced(t, test.calls, test.created, test.peersBusy)
		if waves < test.waves[0] || waves > test.waves[1] || work < test.work[0] || work > test.work[1] {
			t.Errorf("%s: %d waves and %d of work a second, want %v and %v", name, waves, work, test.waves, test.work)
		}
	}
}

func TestARestIsBounded(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		var now members.Traffic
		p := newPacer(func() members.Traffic { now.Calls++; return now })
		afterSlowWave := func(ctx context.Context) (time.Duration, error) {
			p.began = time.Now().Add(-time.Minute)
			p.end(1)
			start := time.Now()
			_, err := p.begin(ctx)
			return time.Since(start), err
		}
		if rest, err := afterSlowWave(t.Context()); rest != maxRest || err != nil {
			t.Errorf("rested for %v: %v", rest, err)
		}
		ctx, cancel := context.WithTimeout(t.Context(), time.Millisecond)
		defer cancel()
		if rest, err := afterSlowWave(ctx); rest != time.Millisecond || !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("rested for %v when told to stop: %v", rest, err)
		}
	})
}
