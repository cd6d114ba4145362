package load

import (
	"testing"
	"time"

	"herdfs/internal/bubble"
)

func TestSchedules(t *testing.T) {
	const ms = time.Millisecond
	for name, test := range map[string]struct {
		rate         int
		until, stall time.Duration
		// The operations in all, and those that were timed at more than their own 1 ms.
		ops, late int
	}{
		"flat out":                        {ops: 2000},
		"flat out, a stall counts once":   {stall: 100 * ms, ops: 1900, late: 1},
		"at a rate":                       {rate: 200, ops: 200},
		"at a rate, a stall counts often": {rate: 200, stall: 100 * ms, ops: 200, late: 12},
		"a backlog is worked off":         {rate: 200, stall: 2000 * ms, ops: 200, late: 100},
		"drawn out":                       {rate: 200, until: 2998 * ms, ops: 600},
		"never cut short":                 {rate: 200, until: ms, ops: 200},
	} {
		bubble.Test(t, func(t *testing.T) {
			s := Schedule{Length: time.Second, Rate: test.rate}
			if test.until > 0 {
				until := make(chan struct{})
				time.AfterFunc(test.until, func() { close(until) })
				s.Until = until
			}
			g := &Generator{clients: []*Client{{Number: 0}, {Number: 1}}}
			round, err := g.Load(t.Context(), func(c *Client) error {
				if time.Sleep(ms); c.Number == 0 && len(c.latencies) == 0 {
					time.Sleep(test.stall)
				}
				return nil
			}, s)
			late := 0
			for _, latency := range round.Latencies {
				if latency > ms {
					late++
				}
			}
			if len(round.Latencies) != test.ops || late != test.late || err != nil {
				t.Errorf("%s: %d operations, %d late, %v", name, len(round.Latencies), late, err)
			}
		})
	}
}
