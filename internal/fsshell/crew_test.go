package fsshell

import (
	"errors"
	"fmt"
	"testing"
	"time"

	"herdfs/internal/bubble"
)

func TestCrewReportsInOrder(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		var reported []error
		c, start := newCrew(3, func(err error) { reported = append(reported, err) }), time.Now()
		for _, seconds := range []int{3, 2, 1, 4} {
			c.run(func() error {
				time.Sleep(time.Duration(seconds) * time.Second)
				return fmt.Errorf("%d", seconds)
			})
			c.fail(nil)
		}
		c.fail(errors.New("own"))
		c.run(func() error { return nil })
		c.wait()
		// The clock is fake. The fourth job had to wait for the shortest of the first three.
		if got := fmt.Sprint(reported, time.Since(start)); got != "[3 2 1 4 own] 5s" {
			t.Errorf("got %s", got)
		}
	})
}
