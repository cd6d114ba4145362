package replicas

import (
	"context"
	"errors"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"herdfs/internal/bubble"
	"herdfs/internal/hdfspb"
	"herdfs/internal/simdisk"
	"herdfs/internal/transfer"
)

func TestASweepThatPanicsIsTriedAgain(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		tr := &trial{disk: simdisk.New(1, 1<<30)}
		if err := tr.start(); err != nil {
			t.Fatal(err)
		}
		w, err := tr.pool.Create(1, 1, transfer.Checksum{Algorithm: transfer.CRC32C, ChunkSize: 512}, Placement{Type: hdfspb.StorageType_DISK})
		if err != nil {
			t.Fatal(err)
		}
		if err := errors.Join(w.Finalize(false), w.Close()); err != nil {
			t.Fatal(err)
		}
		tr.disk.Trap(1, func() { tr.disk.FailWrites(1) }) // The meta file is left.
		if err := tr.pool.Delete(1, 1, Routine); err != nil {
			t.Fatal(err)
		}
		tr.disk.FailWrites(0)

		var watching sync.WaitGroup
		defer watching.Wait()
		ctx, cancel := context.WithCancel(t.Context())
		defer cancel()
		watching.Go(func() { _ = tr.store.Watch(ctx) })
		synctest.Wait()
		tr.disk.Trap(0, func() { panic("on purpose") })
		for i, want := range []int{1, 0} {
			<-time.After(sweepInterval)
			synctest.Wait()
			if left := tr.blockFiles(); len(left) != want {
				t.Errorf("sweep %d left %v", i, left)
			}
		}
	})
}
