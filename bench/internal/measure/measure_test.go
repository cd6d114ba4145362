package measure

import (
	"testing"
	"time"

	"herdfs/internal/bubble"
)

func TestPercentile(t *testing.T) {
	for _, test := range []struct {
		n, p int
		want time.Duration
	}{{1, 50, 1}, {1, 99, 1}, {2, 50, 1}, {3, 50, 2}, {100, 50, 50}, {100, 99, 99}, {101, 99, 100}, {1000, 99, 990}} {
		var values []time.Duration
		for i := range test.n {
			values = append(values, time.Duration(i+1))
		}
		if got := Percentile(values, test.p); got != test.want {
			t.Errorf("p%d of 1 to %d = %d, want %d", test.p, test.n, got, test.want)
		}
	}
}

func TestMedianAndSpread(t *testing.T) {
	figure := func(n int) float64 { return float64(n) }
	if got := [...]float64{Median([]int{30, 10, 20}, figure), Median([]int{2, 1}, figure), Spread([]int{30, 10, 20}, figure)}; got != [...]float64{20, 1.5, 1} {
		t.Errorf("got %v", got)
	}
}

func TestParseStat(t *testing.T) {
	if got, err := parseStat("42 (a) b (c) S 1 42 42 0 -1 4194560 900 0 0 0 150 25 7 7 20 0"); got != 1750*time.Millisecond || err != nil {
		t.Errorf("got %v, %v", got, err)
	}
	if _, err := parseStat("42 (short) S"); err == nil {
		t.Error("a short line was accepted")
	}
}

func TestDrainLastsWhileTheServerIsBusy(t *testing.T) {
	for work, want := range map[time.Duration]time.Duration{0: 0, time.Second: time.Second, time.Hour: maxDrain} {
		bubble.Test(t, func(t *testing.T) {
			start := time.Now()
			busy, used, err := AwaitQuiet(func() (time.Duration, error) { return min(time.Since(start), work), nil })
			if busy != want || used != want || err != nil {
				t.Errorf("%v of work: busy for %v, used %v, %v", work, busy, used, err)
			}
		})
	}
}
