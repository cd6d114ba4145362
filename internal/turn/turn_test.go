package turn_test

import (
	"context"
	"fmt"
	"testing"
	"time"

	"herdfs/internal/bubble"
	"herdfs/internal/turn"
)

func TestCallersGoInOrderOrGiveUp(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		var lock turn.Lock
		began, outcomes := time.Now(), make(chan string)
		for i, patience := range []time.Duration{0, time.Hour, time.Second, time.Hour} {
			go func() {
				time.Sleep(time.Duration(i))
				ctx, cancel := context.WithTimeout(t.Context(), patience)
				defer cancel()
				err := lock.Take(ctx)
				if err == nil {
					time.Sleep(time.Minute)
					defer lock.End()
				}
				outcomes <- fmt.Sprint(i, time.Since(began).Round(time.Second), err)
			}()
		}
		for _, want := range []string{"2 1s context deadline exceeded", "0 1m0s <nil>", "1 2m0s <nil>", "3 3m0s <nil>"} {
			if got := <-outcomes; got != want {
				t.Errorf("got %q, want %q", got, want)
			}
		}
	})
}
