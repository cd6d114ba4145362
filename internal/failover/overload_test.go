package failover_test

import (
	"testing"
	"time"

	"herdfs/hadooprpc"
	"herdfs/internal/bubble"
	"herdfs/internal/failover"
)

func TestAnOverloadIsWaitedOut(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		c := newCluster(t, "a1")
		u := c.client(failover.Ring, "a1")
		c.set(swamped, "a1")
		began := time.Now()
		err := u.try(t.Context(), change, "/d")
		if took := time.Since(began); !failover.IsRemote(err, hadooprpc.RetriableException) || took < 90*time.Second || took > 100*time.Second {
			t.Errorf("got %v after %v", err, took)
		}
		time.AfterFunc(time.Minute, func() { c.set(well, "a1") })
		if took := u.call(change, "/d"); took < time.Minute || took > 70*time.Second {
			t.Errorf("the call took %v", took)
		}
	})
}
