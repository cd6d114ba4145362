package bubble

import (
	"sync"
	"testing"
	"time"
)

func TestManyTimersMayFireAtOnce(t *testing.T) {
	Test(t, func(t *testing.T) {
		began := time.Now()
		var waiting sync.WaitGroup
		for range 8 {
			waiting.Go(func() {
				for range 50_000 {
					<-time.After(0)
				}
				time.Sleep(time.Hour)
			})
		}
		waiting.Wait()
		if passed := time.Since(began); passed != time.Hour {
			t.Errorf("%v passed, want an hour", passed)
		}
	})
}
