package chore

import (
	"context"
	"testing"
	"time"

	logtest "github.com/sirupsen/logrus/hooks/test"

	"herdfs/internal/bubble"
)

func TestAChoreOutlivesAPanic(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		log, logs := logtest.NewNullLogger()
		ctx, stop := context.WithCancel(t.Context())
		defer stop()
		began := time.Now()
		Chore{Name: "test", Interval: time.Hour, Round: func(context.Context) error {
			if time.Since(began) == 0 {
				panic("on purpose")
			}
			stop()
			return nil
		}}.Run(ctx, log)
		if first := logs.Entries[0].Data; time.Since(began) != retryPause || first["job"] != "test" || first["stack"] == nil {
			t.Errorf("it went on after %v, and logged %v", time.Since(began), first)
		}
	})
}
