package vitals

import (
	"context"
	"errors"
	"sync"
	"testing"
	"time"

	"github.com/sirupsen/logrus"

	"herdfs/internal/bubble"
)

func TestReader(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		type answer struct {
			after time.Duration
			err   error
		}
		answers, readings := make(chan answer, 1), int64(0)
		r := NewReader("test", func(context.Context) (*Stored, error) {
			a := <-answers
			time.Sleep(a.after)
			readings++
			return &Stored{Inodes: readings}, a.err
		})
		ctx, stop := context.WithCancel(t.Context())
		var running sync.WaitGroup
		defer running.Wait()
		defer stop()
		running.Go(func() { r.Chore().Run(ctx, logrus.New()) })
		want := func(reading int64, wantErr error) {
			t.Helper()
			if got, err := r.Fresh(ctx); got.Inodes != reading || !errors.Is(err, wantErr) {
				t.Errorf("got reading %d, %v; want %d, %v", got.Inodes, err, reading, wantErr)
			}
		}

		answers <- answer{}
		time.Sleep(3*time.Hour + time.Minute)
		if len(answers) == 0 || r.Last() != nil {
			t.Fatal("the store was read, though nobody asked")
		}
		want(1, nil)

		answers <- answer{}
		var crowd sync.WaitGroup
		for range 100 {
			crowd.Go(func() { want(2, nil) })
		}
		crowd.Wait()

		down := errors.New("down")
		answers <- answer{err: down}
		want(2, down)

		answers <- answer{after: time.Minute}
		began := time.Now()
		want(2, errSlow)
		if waited := time.Since(began); waited != patience {
			t.Errorf("waited %v, want %v", waited, patience)
		}
		time.Sleep(time.Minute)
		if got := r.Last().Inodes; got != 4 {
			t.Errorf("the last reading is %d, want the slow one", got)
		}
	})
}
